using Kdbus.Broker.Memory;
using Kdbus.Core.Collections;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>The buffers that all D-Bus sockets of a broker share, since one thread serves them in turn.</summary>
internal sealed class DBusMemory(BufferPool buffers, BufferTrimmer trimmer, PipePool pipes) : ISpareMemory
{
    private readonly Stack<OutgoingQueue> _spareQueues = new();

    public byte[] ReadBuffer { get; } = GC.AllocateUninitializedArray<byte>(64 * 1024, pinned: true);

    public Descriptor[] ReadDescriptors { get; } = new Descriptor[SocketIo.MaxDescriptors];

    public PipePool Pipes => pipes;

    public DBusMessage Message { get; } = new();

    public Envelope Envelope { get; } = new();

    public SharedBuffer Rent(int atLeast)
    {
        long allocated = buffers.AllocatedBytes;
        SharedBuffer buffer = buffers.Rent(atLeast);
        trimmer.TrimWhenIdle(isBusy: atLeast > ReadBuffer.Length || buffers.AllocatedBytes > allocated);
        return buffer;
    }

    public OutgoingQueue RentQueue(Bus bus)
    {
        OutgoingQueue queue = _spareQueues.TryPop(out OutgoingQueue? spare) ? spare : new OutgoingQueue(this);

        // Half of a quota is for senders, and half for replies.
        queue.Quota.Resize(2 * Math.Min(bus.DBusLimits.MaxOutgoingBytes, long.MaxValue / 4), bus.ConfiguredLimits);
        return queue;
    }

    public void Return(OutgoingQueue idle) => _spareQueues.Push(idle);

    public void DropSpares() => _spareQueues.Clear();
}
