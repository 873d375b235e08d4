using System.Runtime.CompilerServices;
using Kdbus.Lanes;
using Kdbus.Messages;

namespace Kdbus.Receiving;

internal enum ReceiveMode
{
    Take,
    Peek,
}

// Merges the messages of the lanes with the broker's offers. Each source is in order by itself, and every message is stamped from
// one clock while its send is under way. So if one send ended before another began, it has the lower stamp, and is visible once
// the other has been seen. A backlog has no stamps yet, and a closing lane has no final tail yet, so in either case the merge
// stalls until the broker has moved on.
internal sealed partial class Inbox
{
    public LaneSet Lanes { get; set; } = null!;

    /// <summary>Whether the broker has messages queued that it has not offered.</summary>
    public bool HasBacklog => Volatile.Read(ref _memory.Header.Backlog) != 0;

    public int ArmForThread(Span<FutexWaiter> waiters) => Lanes.ArmMessagesForThread(waiters);

    public void ArmForTasks() => Lanes.ArmMessagesForTasks();

    /// <summary>
    /// Takes or peeks at the message that a RECV command should find, if that came by a lane. Lane messages have the priority 0.
    /// As in <see cref="TakeOldest"/>, the result is <see cref="TakeResult.NeedsCommand"/> only if the broker's message was seen
    /// before the lanes were checked.
    /// </summary>
    public TakeResult TryChooseFromLane(ReceiveMode mode, long? priorityLimit, out Lease? lease)
    {
        lease = null;
        if (priorityLimit < 0 || !Lanes.HasAny)
            return TakeResult.NeedsCommand;
        Enter();
        uint head = _offerHead;
        TakeResult result = _channel.IsDisposed ? TakeResult.NeedsCommand : TakeResult.Empty;
        while (result == TakeResult.Empty)
        {
            bool wasQueued = FindOpenOffer() || _isBacklogNext;
            result = ChooseFromLane(mode, byPriority: priorityLimit is not null, out lease);
            if (result == TakeResult.Empty && wasQueued)
                result = TakeResult.NeedsCommand;
            else if (!FindOpenOffer() && !_isBacklogNext)
                break;
        }
        Exit(head);
        return result;
    }

    /// <summary>Takes the oldest message on the lane with a peer, if there is one.</summary>
    public Lease? TakeFront(ConnectionId peer)
    {
        lock (Lanes.Lock)
            return Lanes.FindLaneWith(peer) is Lane lane && lane.Messages.FindFront() ? CopyFront(lane, ReceiveMode.Take) : null;
    }

    /// <summary>
    /// Whether there is an unread message that the broker does not know of: one that was fetched, or one on a lane.
    /// </summary>
    public bool HasMessageOutsideBroker() => !_channel.IsCutOff && (_fetch is not null || Lanes.HasMessage(out _));

    /// <summary>Whether a message is or may be queued that was sent no later than <paramref name="stamp"/>.</summary>
    public bool HasMessageBefore(ulong stamp)
    {
        Enter();
        uint head = _offerHead;
        bool found = !_channel.IsDisposed
            && (_fetch is not null || (FindOpenOffer() ? HeadOffer.Stamp <= stamp : _isBacklogNext));
        Exit(head);
        if (found || _channel.IsDisposed)
            return found;
        lock (Lanes.Lock)
            return Lanes.FindOldest(afresh: true, out bool isUndecided)?.Messages.Front.Stamp <= stamp || isUndecided;
    }

    /// <summary>
    /// Returns what <see cref="TryTake"/> would, without taking anything. Being able to start a fetch counts as success.
    /// </summary>
    private TakeResult Probe(out bool hasMessage)
    {
        hasMessage = false;
        if (_channel.IsDisposed)
            return TakeResult.Empty;
        Enter();
        uint head = _offerHead;
        bool isFetching = _fetch is not null;
        bool isReady = _fetch?.IsMet() ?? FindOpenOffer();
        bool isStalled = !isReady && (isFetching || _isBacklogNext);
        Exit(head);

        hasMessage = isReady || isStalled;
        if (!isFetching && !isStalled)
            isReady = hasMessage |= Lanes.HasMessage(out isStalled);
        return isStalled ? TakeResult.Stalled : isReady ? TakeResult.Taken : TakeResult.Empty;
    }

    /// <summary>
    /// Takes the oldest message of the offers and the lanes. An offer is taken only if the lanes were checked after it was seen,
    /// and had nothing older.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private TakeResult TakeOldest(out Lease? lease, out Refusal refusal)
    {
        (lease, refusal) = (null, Refusal.None);
        while (lease is null && refusal == Refusal.None && !_channel.IsDisposed)
        {
            if (_fetch is not null)
            {
                if (!_fetch.IsMet())
                    return TakeResult.Stalled;
                lease = TakeFetched(out refusal);
                continue;
            }

            bool hadOffer = FindOpenOffer();
            (uint head, bool hasLanes) = (_offerHead, Lanes.HasAny);
            if (hasLanes && ChooseFromLane(ReceiveMode.Take, byPriority: false, out lease) is var byLane and not TakeResult.Empty)
                return byLane;
            if (!hadOffer && !(hasLanes && FindOpenOffer()))
                return _isBacklogNext ? TakeResult.Stalled : TakeResult.Empty;
            if (!hadOffer || head != _offerHead)
                continue;
            if ((HeadOffer.Flags & OfferFlags.HasDescriptors) != 0)
                StartFetch();
            else if ((lease = TryTakeOffer()) is not null && hasLanes)
                Lanes.OnMessageThroughBroker(lease.Header.Source);
        }
        return lease is null ? TakeResult.Empty : TakeResult.Taken;
    }

    /// <summary>
    /// Takes or peeks at the oldest lane message. Returns <see cref="TakeResult.Empty"/> if an offer comes first, or if the lanes
    /// are empty. The caller holds the inbox's lock.
    /// </summary>
    private TakeResult ChooseFromLane(ReceiveMode mode, bool byPriority, out Lease? lease)
    {
        lease = null;
        lock (Lanes.Lock)
        {
            // Before an offer wins, look at the lanes afresh: a false stamp on a known message must not hide an older one.
            for (bool afresh = false; ; afresh = true)
            {
                Lane? oldest = Lanes.FindOldest(afresh, out bool isUndecided);
                if (oldest is null || isUndecided)
                    return isUndecided ? TakeResult.Stalled : TakeResult.Empty;

                ulong stamp = oldest.Messages.Front.Stamp;
                bool hasOffer = FindOpenOffer();
                if (!hasOffer && _isBacklogNext)
                    return TakeResult.Stalled;
                if (!hasOffer || !(byPriority ? AnOfferIsMoreUrgent(stamp) : HeadOffer.Stamp <= stamp))
                {
                    if ((lease = CopyFront(oldest, mode)) is not null)
                        return TakeResult.Taken;
                }
                else if (afresh)
                {
                    return TakeResult.Empty;
                }
            }
        }
    }

    /// <summary>Copies out the oldest message of a lane. Returns null if the broker has just moved it to an activator.</summary>
    private Lease? CopyFront(Lane lane, ReceiveMode mode)
    {
        ref readonly LaneRecord record = ref lane.Messages.Front;
        Lease lease = Lanes.Leases.CopyOut(lane, lane.Messages, isPeek: mode == ReceiveMode.Peek);
        if (mode == ReceiveMode.Take)
        {
            bool isNewCall = record.Kind == LaneRecordKind.Call && !lane.Messages.IsFrontScanned;
            if (!lane.Messages.TryConsume())
            {
                Lanes.Leases.Return(lease, lease.Version);
                return null;
            }
            if (isNewCall)
                Lanes.Owed.Add(lane, record);
            Lanes.Merge.NoteTaken(lane);
        }
        if (!lane.IsOpen)
            Lanes.RequestMaintenance();
        return lease;
    }

    private bool AnOfferIsMoreUrgent(ulong stamp)
    {
        uint tail = Volatile.Read(ref _memory.Header.OfferTail);
        _channel.Completions.Pump();
        for (uint position = _offerHead; position != tail; position++)
        {
            Offer offer = OfferAt(position);
            long priority = offer.State == OfferState.Open ? _pool.Memory.At<MessageHeader>((long)offer.Offset).Priority : 1;
            if (priority < 0 || (priority == 0 && offer.Stamp <= stamp))
                return true;
        }
        return false;
    }
}
