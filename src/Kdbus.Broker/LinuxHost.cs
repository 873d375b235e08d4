using Kdbus.Broker.Memory;
using Kdbus.Core.Accounting;
using Kdbus.Core.Resources;
using Kdbus.Core.Topology;

namespace Kdbus.Broker;

/// <summary>Gives Core the operating system. A <see cref="FileToken"/> is simply the broker's descriptor.</summary>
internal sealed class LinuxHost(BrokerRuntime runtime) : INodeHost
{
    public ulong MonotonicNow => Clock.Monotonic;

    public ulong RealtimeNow => Clock.Realtime;

    public int PageSize => Environment.SystemPageSize;

    public Guid NewUuid() => Guid.NewGuid();

    public bool TryCreateNode(Endpoint endpoint)
    {
        runtime.Drivers.DriverOf(endpoint.Bus);
        return runtime.Nodes?.TryCreate(endpoint) ?? (!endpoint.IsCustom || runtime.LinkedNodes?.TryCreate(endpoint) == true);
    }

    public void RemoveNode(Endpoint endpoint)
    {
        runtime.Nodes?.Remove(endpoint);
        runtime.LinkedNodes?.Remove(endpoint);
    }

    public IPoolMemory? CreatePool(long size) => PoolMemory.TryCreate(size);

    public MemfdInfo? InspectMemfd(FileToken file)
    {
        var memfd = new Descriptor(file.Value);
        if (Memfd.GetSeals(memfd, out Seals seals).Failed || Files.Status(memfd, out FileStatus status).Failed)
            return null;
        return new MemfdInfo((seals & Seals.Immutable) == Seals.Immutable, status.Size);
    }

    public bool IsUnixSocket(FileToken file) => SocketOptions.IsUnixSocket(new Descriptor(file.Value));

    // A socket keeps the name that it was bound to, wherever its file is moved.
    public bool IsHandleOfDomain(FileToken socket) =>
        UnixSocket.NameOfPeer(new Descriptor(socket.Value)) == runtime.Nodes?.StagingPath;

    public bool TryReadMemfd(FileToken file, long start, Span<byte> destination) =>
        new Descriptor(file.Value).ReadAt(destination, start).Count == destination.Length;

    public FileToken? CreateMemfd(ReadOnlySpan<byte> first, ReadOnlySpan<byte> second)
    {
        if (!Memfd.Create("kdbus-payload", 0, out Descriptor memfd).Failed
            && memfd.Write(first).Count == first.Length && memfd.Write(second).Count == second.Length
            && !Memfd.AddSeals(memfd, Seals.Immutable).Failed)
        {
            return new FileToken(memfd.Number);
        }
        memfd.Close();
        return null;
    }

    public void Close(FileToken file) => new Descriptor(file.Value).Close();

    public void ClosePassed(FileToken file, Account sender) => runtime.Loop.Closer.Close(new Descriptor(file.Value), sender);
}
