using Kdbus.Core.Resources;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Tests;

/// <summary>The descriptors that every fake process has.</summary>
internal static class Fd
{
    public const int Pipe = 3, Socket = 4, Disk = 5, Unsealed = 6, Closed = 7;

    /// <summary>A sealed memfd of 4096 bytes, one of 1 GiB, and one of 1 byte.</summary>
    public const int Sealed = 8, Gibibyte = 9, OneByte = 10;
}

internal sealed class FakeHost : INodeHost
{
    private int _lastToken;
    private int _uuids;

    public ulong MonotonicNow { get; set; } = 1000;

    public ulong RealtimeNow => MonotonicNow + 5_000_000;

    public int PageSize => 4096;

    public bool IsExhausted { get; set; }

    public HashSet<Endpoint> Nodes { get; } = [];

    public HashSet<IPoolMemory> Pools { get; } = [];

    /// <summary>The broker's open files, each with the descriptor it was made from.</summary>
    public Dictionary<FileToken, int> Files { get; } = [];

    public Guid NewUuid() => new($"{0x00112233 + _uuids++:x8}-4455-4677-8899-aabbccddeeff");

    public bool TryCreateNode(Endpoint endpoint) => !IsExhausted && Nodes.Add(endpoint);

    public void RemoveNode(Endpoint endpoint) => Assert.True(Nodes.Remove(endpoint));

    public IPoolMemory CreatePool(long size) => IsExhausted ? null : new PoolMemory(this, size);

    public MemfdInfo? InspectMemfd(FileToken file) => Files[file] switch
    {
        Fd.Unsealed => new(false, 4096),
        Fd.Sealed => new(true, 4096),
        Fd.Gibibyte => new(true, 1 << 30),
        Fd.OneByte => new(true, 1),
        _ => null,
    };

    public bool IsHandleOfDomain(FileToken socket) => false;

    public bool IsUnixSocket(FileToken file) => Files[file] == Fd.Socket;

    public FileToken Duplicate(int descriptor)
    {
        Files.Add(new FileToken(++_lastToken), descriptor);
        return new FileToken(_lastToken);
    }

    public void Close(FileToken file) => Assert.True(Files.Remove(file));

    /// <summary>Grows as it is used, and starts dirty so that bytes left unwritten show.</summary>
    private sealed class PoolMemory : IPoolMemory
    {
        private readonly FakeHost _host;
        private readonly long _size;
        private byte[] _bytes = [];

        public PoolMemory(FakeHost host, long size)
        {
            (_host, _size) = (host, size);
            host.Pools.Add(this);
        }

        public Span<byte> Span(long offset, int length)
        {
            Assert.True(offset + length <= _size);
            int old = _bytes.Length;
            if (offset + length > old)
            {
                Array.Resize(ref _bytes, 2 * (int)(offset + length));
                _bytes.AsSpan(old).Fill(0xAA);
            }
            return _bytes.AsSpan((int)offset, length);
        }

        public void Dispose() => Assert.True(_host.Pools.Remove(this));
    }

    // Conversion to D-Bus is tested with real memfds, on the broker.
    public bool TryReadMemfd(FileToken file, long start, Span<byte> destination) => false;

    public FileToken? CreateMemfd(ReadOnlySpan<byte> first, ReadOnlySpan<byte> second) => null;
}
