using System.Runtime.CompilerServices;
using Kdbus.Events;
using Kdbus.Memory;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Receiving;

internal enum TakeResult
{
    Taken,
    Empty,

    /// <summary>There may be a message, but which comes next depends on something that the broker is about to do.</summary>
    Stalled,

    /// <summary>The message that was asked for, if there is one, is in the broker's queue.</summary>
    NeedsCommand,
}

/// <summary>
/// Takes messages from the offer ring and gives their slices back through the release ring, with no round trip. The pool
/// stays mapped until the connection is disposed and the last lease has ended.
/// </summary>
internal sealed partial class Inbox : IPoolLender, IPeerCondition, IDisposable
{
    private readonly IReceivingConnection _connection;
    private readonly Channel _channel;
    private readonly ChannelMemory _memory;
    private readonly Pool _pool;
    private readonly BurstTimer _renewal;
    private readonly ReleaseRing _releases;

    // Leaving this lock is also the fence between publishing a position and reading the doorbell requests.
    private SpinLock _lock = new(enableThreadOwnerTracking: false);
    private Lease? _spare;
    private int _leaseCount;
    private bool _isDisposed;
    private uint _offerHead, _seenOfferTail;
    private ulong _discardedCount;

    // Whether the broker had a backlog when the offer ring was last found empty.
    private bool _isBacklogNext;

    public Inbox(IReceivingConnection connection, Channel channel, Pool pool)
    {
        (_connection, _channel, _memory, _pool) = (connection, channel, channel.Memory, pool);
        _releases = new ReleaseRing(channel);
        channel.Completions.MessageUnclaimed = DiscardUnclaimed;
        _renewal = new BurstTimer(() => Volatile.Read(ref _leaseCount) == 0 ? pool.TryRenewAsync() : new ValueTask<bool>(false));
    }

    /// <summary>Releases the pool, unless a message was never disposed: a span of that message may still be in use.</summary>
    ~Inbox()
    {
        if (_leaseCount == 0)
            _pool?.Retire();
    }

    /// <summary>
    /// The events that wake a receiver. A receiver also wakes for failed posts, so that they are reported while the service is
    /// idle.
    /// </summary>
    public WakeReasons Reasons => _fetch is { IsUnsent: true } ? WakeReasons.All : WakeReasons.Message | TagTable.ReceiversReason;

    public ulong DroppedCount
    {
        get
        {
            ulong count = Volatile.Read(ref _memory.Header.Dropped) + Interlocked.Read(ref _discardedCount);
            GC.KeepAlive(this);
            return count;
        }
    }

    /// <summary>Whether an attempt to take a message would get further than the last, or find the connection ended.</summary>
    public bool IsMet()
    {
        bool hasEnded = _channel.EndReason != Refusal.None;
        return Probe(out _) switch
        {
            TakeResult.Empty => hasEnded,
            TakeResult.Stalled => _channel.IsCutOff,
            _ => true,
        };
    }

    /// <summary>Whether a message is queued, even if it cannot be taken just now.</summary>
    public bool HasMessage()
    {
        Probe(out bool hasMessage);
        return hasMessage;
    }

    public bool IsStalled() => Probe(out _) == TakeResult.Stalled;

    public TakeResult TryTake(out Lease? lease)
    {
        Enter();
        uint head = _offerHead;
        TakeResult result = TakeOldest(out lease, out Refusal refusal);
        Exit(head);
        return refusal == Refusal.None ? result : throw _channel.Failure("receive a message", refusal);
    }

    public ref readonly MessageHeader HeaderOf(in Outcome outcome) =>
        ref _pool.Memory.At<MessageHeader>((long)outcome.Completion.Offset);

    public void Discard(Message message)
    {
        if (message.ReplyCookie != 0)
            CountDiscarded();
        message.Dispose();
    }

    public void CountDiscarded() => Interlocked.Increment(ref _discardedCount);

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
        Lease lease = Adopt(outcome.Completion.Offset, outcome.Completion.Size, outcome.Has(CompletionFlags.AttestReply));
        lease.Handles = outcome.Handles;
        return new Message(lease);
    }

    public void Return(Lease lease, long version)
    {
        Enter();
        if (lease.Version != version)
        {
            _lock.Exit();
            return;
        }

        (SafeFileHandle[]? handles, PayloadViews? views) = lease.End();
        bool overflows = !_channel.IsClosed && _releases.Release(lease.Memory.Address - _pool.Memory.Address);
        (lease.NextSpare, _spare) = (_spare, lease);
        bool wasLast = --_leaseCount == 0;
        bool isDisposed = _isDisposed;
        _lock.Exit();

        ReportProgress();
        if (overflows)
            _ = FlushReleasesAsync();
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
        _fetch?.Dispose();
        _fetch = null;
        _lock.Exit();
        if (isUnused)
            _pool.Retire();
        GC.SuppressFinalize(this);
    }

    /// <summary>Takes the offer at the head, unless the broker has just withdrawn it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Lease? TryTakeOffer()
    {
        ref Offer offer = ref HeadOffer;
        (ulong offset, ulong size, OfferFlags flags) = (offer.Offset, offer.Size, offer.Flags);
        _pool.Memory.Prefetch(offset);
        if (_seenOfferTail - _offerHead > ChannelLayout.PrefetchDistance)
            _pool.Memory.Prefetch(OfferAt(_offerHead + ChannelLayout.PrefetchDistance).Offset);
        if (Interlocked.CompareExchange(ref offer.State, OfferState.Taken, OfferState.Open) != OfferState.Open)
            return null;
        Volatile.Write(ref _memory.Header.OfferHead, ++_offerHead);
        return Lend(offset, size, (flags & OfferFlags.AttestReply) != 0);
    }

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
                // Read backlog, tail and completions in this order. Then no message is missed on its way from the backlog to the
                // ring, and a pool switch that came before these offers is applied before they are read.
                _isBacklogNext = Volatile.Read(ref _memory.Header.Backlog) != 0 && !_channel.IsClosed;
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
        if (_pool.IsOfBurst(offset, size))
            _renewal.NoteBurst();
        return lease;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Enter()
    {
        bool taken = false;
        _lock.Enter(ref taken);
    }

    /// <summary>
    /// Leaves the lock. If the offer head has moved it tells the broker, which then has room to offer its backlog.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Exit(uint offerHeadOnEntry)
    {
        bool hasMoved = _offerHead != offerHeadOnEntry;
        _lock.Exit(useMemoryBarrier: hasMoved);
        if (hasMoved)
            ReportProgress();
    }

    private void DiscardUnclaimed(Outcome outcome)
    {
        try
        {
            Discard(AdoptMessage(outcome));
        }
        catch (ObjectDisposedException)
        {
            outcome.Handles?.DisposeAll();
        }
    }

    private async Task FlushReleasesAsync()
    {
        _channel.Socket.Ring();
        await _channel.Tasks.WaitAsync(new ReleasesFlushed(this), CancellationToken.None).ConfigureAwait(false);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void ReportProgress()
    {
        if (_memory.ClaimDoorbell(DoorbellRequests.Progress))
            _channel.Socket.Ring();
    }

    /// <summary>The condition that every release has been written to the ring. Testing it also writes them.</summary>
    private sealed class ReleasesFlushed(Inbox inbox) : IWakeCondition
    {
        public WakeReasons Reasons => WakeReasons.Space;

        public bool IsMet()
        {
            inbox.Enter();
            bool isFlushed = inbox._releases.TryFlush();
            inbox._lock.Exit();
            return isFlushed;
        }
    }
}
