using System.Runtime.CompilerServices;
using Kdbus.Lanes;
using Kdbus.Memory;
using Kdbus.Transport;

namespace Kdbus.Receiving;

internal enum TakeResult
{
    Taken,
    Empty,

    /// <summary>Only a RECV command can deliver the next message.</summary>
    NeedsCommand,
}

/// <summary>
/// Takes messages from the offer ring and gives their slices back through the release ring, with no round trip. The pool
/// stays mapped until the connection is disposed and the last lease has ended.
/// </summary>
internal sealed partial class Inbox : ILender, ILaneCondition, IDisposable
{
    private readonly BusConnection _connection;
    private readonly Channel _channel;
    private readonly ChannelMemory _memory;
    private readonly Pool _pool;
    private readonly BurstTimer _renewal;

    // Leaving this lock is also the fence between publishing a position and reading the doorbell requests.
    private SpinLock _lock = new(enableThreadOwnerTracking: false);
    private Lease? _spare;
    private int _leaseCount;
    private bool _isDisposed;
    private uint _offerHead, _seenOfferTail, _releaseTail, _seenReleaseHead;

    public Inbox(BusConnection connection, Channel channel, Pool pool)
    {
        (_connection, _channel, _memory, _pool) = (connection, channel, channel.Memory, pool);
        _renewal = new BurstTimer(() => Volatile.Read(ref _leaseCount) == 0 ? pool.TryRenewAsync() : new ValueTask<bool>(false));
    }

    /// <summary>A receiver also wakes for failed posts, so that they are reported while the service is idle.</summary>
    public WakeReasons Reasons { get; } = WakeReasons.Message | ChannelLayout.WakeReasonOf(CompletionQueue.PostedTag);

    public ulong DroppedCount
    {
        get
        {
            ulong count = Volatile.Read(ref _memory.Header.Dropped);
            GC.KeepAlive(this);
            return count;
        }
    }

    public bool IsMet() => HasMessage() || _channel.EndReason != Refusal.None;

    public bool HasMessage()
    {
        Enter();
        bool found = !_channel.IsDisposed && HasQueuedByBroker();
        _lock.Exit();
        return found || (!_channel.IsDisposed && Lanes.HasMessage());
    }

    public TakeResult TryTake(out Lease? lease)
    {
        Enter();
        uint head = _offerHead;
        TakeResult result = Lanes.HasAny && !_channel.IsDisposed ? TakeOldest(out lease) : TakeOffer(out lease);
        bool hasMoved = _offerHead != head;
        _lock.Exit(useMemoryBarrier: hasMoved);
        if (hasMoved)
            ReportProgress();
        return result;
    }

    /// <summary>Leases a slice that a command handed over.</summary>
    public Lease Adopt(ulong offset, ulong size, bool replyNeedsAttestation = false)
    {
        Enter();
        Lease? lease = _isDisposed ? null : Lend(offset, size, replyNeedsAttestation);
        _lock.Exit();
        ObjectDisposedException.ThrowIf(lease is null, _connection);
        return lease;
    }

    public Message AdoptMessage(in Outcome outcome)
    {
        Completion completion = outcome.Completion;
        Lease lease = Adopt(completion.Offset, completion.Size, (completion.Flags & CompletionFlags.AttestReply) != 0);
        lease.Handles = outcome.Handles;
        return new Message(lease);
    }

    public void Return(Lease lease, long version)
    {
        EnterWithReleaseSlot();
        if (lease.Version != version)
        {
            _lock.Exit();
            return;
        }

        (SafeFileHandle[]? handles, PayloadViews? views) = lease.End();
        if (!_channel.IsClosed)
        {
            long offset = lease.Memory.Address - _pool.Memory.Address;
            _memory.Mapping.At<long>(ChannelLayout.ReleaseAt(_releaseTail)) = offset;
            Volatile.Write(ref _memory.Header.ReleaseTail, ++_releaseTail);
        }
        (lease.NextSpare, _spare) = (_spare, lease);
        bool wasLast = --_leaseCount == 0;
        bool isDisposed = _isDisposed;
        _lock.Exit();

        ReportProgress();
        if (views is not null)
            views.Close(handles);
        else
            handles?.DisposeAll();
        if (wasLast && isDisposed)
            _pool.Retire();
        else if (wasLast)
            _renewal.NoteUnused();
    }

    public void Dispose()
    {
        _renewal.Dispose();
        Enter();
        _isDisposed = true;
        bool isUnused = _leaseCount == 0;
        _lock.Exit();
        if (isUnused)
            _pool.Retire();
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private TakeResult TakeOffer(out Lease? lease)
    {
        lease = null;
        if (_channel.IsDisposed)
            return TakeResult.Empty;
        while (FindOpenOffer())
        {
            ref Offer offer = ref HeadOffer;
            OfferFlags flags = offer.Flags;
            if ((flags & OfferFlags.HasDescriptors) != 0)
                return TakeResult.NeedsCommand;
            (ulong offset, ulong size) = (offer.Offset, offer.Size);
            _pool.Memory.Prefetch(offset);
            if (_seenOfferTail - _offerHead > ChannelLayout.PrefetchDistance)
                _pool.Memory.Prefetch(OfferAt(_offerHead + ChannelLayout.PrefetchDistance).Offset);
            if (Interlocked.CompareExchange(ref offer.State, OfferState.Taken, OfferState.Open) != OfferState.Open)
                continue;
            Volatile.Write(ref _memory.Header.OfferHead, ++_offerHead);
            lease = Lend(offset, size, (flags & OfferFlags.AttestReply) != 0);
            return TakeResult.Taken;
        }
        return Volatile.Read(ref _memory.Header.Backlog) != 0 ? TakeResult.NeedsCommand : TakeResult.Empty;
    }

    private bool HasQueuedByBroker() => FindOpenOffer() || Volatile.Read(ref _memory.Header.Backlog) != 0;

    private ref Offer HeadOffer => ref OfferAt(_offerHead);

    private ref Offer OfferAt(uint position) => ref _memory.Mapping.At<Offer>(ChannelLayout.OfferAt(position));

    /// <summary>Steps over withdrawn offers. True if the head is then at an open one.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool FindOpenOffer()
    {
        while (true)
        {
            if (_offerHead == _seenOfferTail)
            {
                // In this order, a pool switch that came before these offers has been applied when they are read.
                _seenOfferTail = Volatile.Read(ref _memory.Header.OfferTail);
                _channel.Completions.Pump();
                if (_offerHead == _seenOfferTail)
                    return false;
            }
            if (Volatile.Read(ref Unsafe.As<OfferState, uint>(ref HeadOffer.State)) == (uint)OfferState.Open)
                return true;
            Volatile.Write(ref _memory.Header.OfferHead, ++_offerHead);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Lease Lend(ulong offset, ulong size, bool replyNeedsAttestation)
    {
        Lease lease = _spare ?? new Lease(this, _connection);
        _spare = lease.NextSpare;
        _leaseCount++;
        lease.Begin(_pool.Memory.Slice((long)offset, (long)size), replyNeedsAttestation);
        if (offset + size > BurstTimer.BurstBytes)
            _renewal.NoteBurst();
        return lease;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Enter()
    {
        bool taken = false;
        _lock.Enter(ref taken);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void EnterWithReleaseSlot()
    {
        Enter();
        if (_releaseTail - _seenReleaseHead == ChannelLayout.ReleaseSlots)
            AwaitReleaseSlot();
    }

    private void AwaitReleaseSlot()
    {
        while (!_channel.IsClosed)
        {
            uint head = _seenReleaseHead = Volatile.Read(ref _memory.Header.ReleaseHead);
            if (_releaseTail - head < ChannelLayout.ReleaseSlots)
                return;
            _lock.Exit();
            _channel.Socket.Ring();
            _channel.Threads.Wait(new ReleaseSpace(_memory, head), Clock.Never, CancellationToken.None);
            Enter();
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void ReportProgress()
    {
        if (_memory.ClaimDoorbell(DoorbellRequests.Progress))
            _channel.Socket.Ring();
    }
}
