using Kdbus.Core.Collections;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>
/// What all socket peers of a broker share, since one thread serves them in turn. It gives buffers back after a burst.
/// </summary>
internal sealed class DBusMemory : ITimerTarget
{
    private const long WorthGivingBack = 4 << 20;
    private static readonly TimeSpan Quiet = TimeSpan.FromSeconds(5);

    private readonly BufferPool _buffers;
    private readonly LoopTimer _trim;
    private readonly Stack<OutgoingQueue> _spareQueues = new();
    private readonly bool _mayCollect;
    private bool _wasUsed;

    public DBusMemory(BrokerRuntime runtime) =>
        (_buffers, _trim, _mayCollect) =
            (runtime.Domain.Resources.Buffers, new LoopTimer(runtime.Loop, this), runtime.OwnsProcess);

    public byte[] ReadBuffer { get; } = GC.AllocateUninitializedArray<byte>(64 * 1024, pinned: true);

    public Descriptor[] ReadDescriptors { get; } = new Descriptor[SocketIo.MaxDescriptors];

    public DBusMessage Message { get; } = new();

    public Envelope Envelope { get; } = new();

    public SharedBuffer Rent(int atLeast)
    {
        long allocated = _buffers.AllocatedBytes;
        SharedBuffer buffer = _buffers.Rent(atLeast);
        GiveBackWhenQuiet(isBusy: atLeast > ReadBuffer.Length || _buffers.AllocatedBytes > allocated);
        return buffer;
    }

    /// <summary>Arranges to free the domain's spare buffers, if they are large, after some seconds that were not busy.</summary>
    public void GiveBackWhenQuiet(bool isBusy)
    {
        _wasUsed |= isBusy;
        if (_buffers.AllocatedBytes > WorthGivingBack && !_trim.IsSet)
            _trim.Set(Quiet);
    }

    public OutgoingQueue RentQueue(Bus bus)
    {
        OutgoingQueue queue = _spareQueues.TryPop(out OutgoingQueue? spare) ? spare : new OutgoingQueue(this);

        // Half of a quota is for senders, and half for replies.
        queue.Quota.Resize(2 * Math.Min(bus.DBusLimits.MaxOutgoingBytes, long.MaxValue / 4), bus.ConfiguredLimits);
        return queue;
    }

    public void Return(OutgoingQueue idle) => _spareQueues.Push(idle);

    public void OnTimer()
    {
        if (_wasUsed)
        {
            _wasUsed = false;
            _trim.Set(Quiet);
            return;
        }

        _buffers.Clear();
        _spareQueues.Clear();

        // A broker that allocates nothing would never collect by itself.
        if (_mayCollect)
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
    }
}
