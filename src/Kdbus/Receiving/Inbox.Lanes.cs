using Kdbus.Lanes;
using Kdbus.Memory;

namespace Kdbus.Receiving;

internal enum LaneChoice
{
    Take,
    Peek,
}

// Merges the lanes with the offers. Each is in order by itself, and all are stamped from one clock while the send is under
// way. So if one send ended before another began, it has the lower stamp, and is visible once the other has been seen.
internal sealed partial class Inbox
{
    public LaneSet Lanes { get; set; } = null!;

    public int Arm(Span<FutexWaiter> waiters) => Lanes.Arm(LaneTrack.Messages, waiters);

    /// <summary>
    /// The message that a RECV command should find, if that came by a lane. These have the priority 0. As in
    /// <see cref="TakeOldest"/>, the command gets its turn only for a message that was seen before the lanes were.
    /// </summary>
    public TakeResult TryChooseFromLane(LaneChoice choice, long? priorityLimit, out Lease? lease)
    {
        lease = null;
        if (priorityLimit < 0 || !Lanes.HasAny)
            return TakeResult.NeedsCommand;
        Enter();
        bool needsCommand = _channel.IsDisposed;
        while (!needsCommand && lease is null)
        {
            needsCommand = HasQueuedByBroker();
            lease = ChooseFromLane(choice, byPriority: priorityLimit is not null);
            if (!HasQueuedByBroker())
                break;
        }
        _lock.Exit();
        return lease is not null ? TakeResult.Taken : needsCommand ? TakeResult.NeedsCommand : TakeResult.Empty;
    }

    /// <summary>Whether a message is queued that was sent no later than <paramref name="stamp"/>.</summary>
    public bool HasMessageBefore(ulong stamp)
    {
        Enter();
        bool found = !_channel.IsDisposed && AnOfferIsOlder(stamp);
        _lock.Exit();
        if (found || _channel.IsDisposed)
            return found;
        lock (Lanes.Lock)
            return Lanes.FindOldest()?.Messages.Front.Stamp <= stamp;
    }

    /// <summary>An offer is taken only if the lanes were looked at after it was seen, and had nothing older.</summary>
    private TakeResult TakeOldest(out Lease? lease)
    {
        bool hadOffer;
        do
        {
            hadOffer = FindOpenOffer();
            if ((lease = ChooseFromLane(LaneChoice.Take, byPriority: false)) is not null)
                return TakeResult.Taken;
        }
        while (!hadOffer && FindOpenOffer());
        return hadOffer ? TakeOffer(out lease)
            : Volatile.Read(ref _memory.Header.Backlog) != 0 ? TakeResult.NeedsCommand
            : TakeResult.Empty;
    }

    /// <summary>Null if an offer comes first, or if the lanes are empty. The caller holds the inbox's lock.</summary>
    private Lease? ChooseFromLane(LaneChoice choice, bool byPriority)
    {
        lock (Lanes.Lock)
        {
            Lane? seen = Lanes.FindOldest();
            if (seen is null)
                return null;

            // Whatever was sent before it began has arrived by now.
            for (Lane? again; (again = Lanes.FindOldest()) != seen;)
                seen = again!;
            ref readonly LaneRecord record = ref seen.Messages.Front;
            if (byPriority ? AnOfferIsMoreUrgent(record.Stamp) : AnOfferIsOlder(record.Stamp))
                return null;

            Lease lease = Lanes.Leases.CopyOut(seen, record, seen.Messages.FrontPayload);
            if (record.Kind == LaneRecordKind.Call && choice == LaneChoice.Take)
                Lanes.Owed.Add(seen, record);
            if (choice == LaneChoice.Take)
                seen.Messages.Consume();
            if (!seen.IsOpen)
                Lanes.RequestUpkeep();
            return lease;
        }
    }

    /// <summary>A backlog has no stamps yet, so the broker is given a moment to offer it.</summary>
    private bool AnOfferIsOlder(ulong stamp)
    {
        for (var wait = default(SpinWait); !FindOpenOffer(); wait.SpinOnce())
        {
            if (Volatile.Read(ref _memory.Header.Backlog) == 0 || _channel.IsClosed)
                return FindOpenOffer() && HeadOffer.Stamp <= stamp;
            _channel.Socket.Ring();
        }
        return HeadOffer.Stamp <= stamp;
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
