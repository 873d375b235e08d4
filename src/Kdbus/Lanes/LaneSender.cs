using System.Runtime.CompilerServices;
using Kdbus.Envelopes;
using Kdbus.Signals;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// How many messages of a send have been sent, and the index up to which the next ones go through the broker before the lane is
/// tried again.
/// </summary>
internal readonly record struct LaneRun(int Sent, int DetourEnd);

/// <summary>
/// Sends what a lane can carry: one run of bytes, with no descriptors or priority. Everything else goes through the broker, as
/// do messages that find the ring or the arena full, and the receiver merges the two back into order.
/// </summary>
internal sealed class LaneSender(LaneSet set, bool spin)
{
    private const int PublishEvery = 32;

    // How many messages go through the broker when the ring is full. That path is slower for the receiver too, so a long detour
    // would keep the ring full.
    private const int DetourLength = 8;

    private readonly Spinner _spinner = new(spin);
    private readonly Stack<LaneCall> _spareCalls = new();

    /// <summary>Sends messages, starting at index <paramref name="first"/>, for as long as a lane takes them.</summary>
    public LaneRun TrySend(in Envelope envelope, in Outgoing outgoing, int first, bool maySpin)
    {
        if (envelope.Header.IsReply)
            return new(TryReply(envelope, outgoing[first], first) ? first + 1 : first, first + 1);
        if (envelope.Header.IsCall || !set.HasAny || !Suits(envelope))
            return new(first, outgoing.Count);

        Spinner.Spin? waiting = null;
        int sent = first;
        while (sent < outgoing.Count)
        {
            if (!Fits(outgoing[sent]))
            {
                if (!TrySendLarge(envelope, outgoing[sent], sent))
                    break;
                sent++;
                continue;
            }

            int count;
            lock (set.Lock)
            {
                if (Find(envelope, out LaneRecord record) is not Lane lane || !TryBeginSend(lane))
                    break;
                try
                {
                    count = SendSome(lane, record, outgoing, sent);
                }
                finally
                {
                    lane.Messages.EndWriting();
                }
            }
            if (count > 0)
            {
                (sent, waiting) = (sent + count, null);
                continue;
            }

            // After the spin has ended, try once more: its last yield may be what let the receiver run.
            Spinner.Spin spin = waiting ?? (maySpin && envelope.WaitsForRoom ? _spinner.Start() : default);
            if (spin.IsOver)
                return new(sent, Math.Min(sent + DetourLength, outgoing.Count));
            _spinner.Continue(ref spin);
            waiting = spin;
        }
        return new(sent, outgoing.Count);
    }

    /// <summary>Sends a call on a lane. Returns null if no lane can take it, and then nothing was sent.</summary>
    public LaneCall? TryCall(in Envelope envelope, in Payload payload)
    {
        if (!set.HasAny || !Suits(envelope))
            return null;
        if (Fits(payload))
            return TryCall(envelope, new LanePayload(payload.Bytes));
        if (!TryStage(envelope, payload, out StagedPayload staged))
            return null;
        LaneCall? call = TryCall(envelope, new LanePayload(in staged));
        if (call is null)
            staged.Cancel(set);
        return call;
    }

    /// <summary>
    /// Sends a reply on the lane that its call came by. Returns false if there is no such lane, or it cannot carry the reply.
    /// </summary>
    public bool TryReply(in Envelope envelope, in Payload payload, int index = 0)
    {
        if (!set.HasHadAny || envelope.Name is not null || !Suits(envelope))
            return false;
        if (Fits(payload))
            return TryReply(envelope, new LanePayload(payload.Bytes), index);
        if (!TryStage(envelope, payload, out StagedPayload staged))
            return false;
        bool isSent = TryReply(envelope, new LanePayload(in staged), index);
        if (!isSent)
            staged.Cancel(set);
        return isSent;
    }

    /// <summary>Whether a message could take a lane only if that had an arena.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool WantsArena(in Envelope envelope, in Payload payload) =>
        payload.Bytes.Length > LaneLayout.MaxPayloadSize && payload.Parts.IsEmpty && Suits(envelope)
        && envelope.Header.PayloadType != TopicList.PayloadType && set.Channel.Has(BrokerFeatures.SecondLaneRevision);

    /// <summary>Whether a call with one of these cookies is open on a lane that may lead to the destination.</summary>
    public bool HasOpenCall(in Envelope envelope, int count)
    {
        if (!set.HasAny)
            return false;
        lock (set.Lock)
        {
            (ConnectionId id, ulong cookie) = (envelope.Header.Destination, envelope.Header.Cookie);
            if (envelope.Name is null)
                return set.FindLaneWith(id) is Lane byId && HasOpenCall(byId, cookie, count);

            // A name may lead to a lane's peer even if the lane does not carry it.
            foreach (Lane lane in set.Active)
            {
                if (lane.Calls.Count > 0 && HasOpenCall(lane, cookie, count))
                    return true;
            }
            return false;
        }
    }

    /// <summary>Whether a call that we have just taken from a lane is over, since a newer one there has its cookie.</summary>
    public bool IsSuperseded(ConnectionId caller, ulong cookie)
    {
        lock (set.Lock)
            return set.FindLaneWith(caller) is Lane lane && lane.Messages.HasUnreadCall(cookie);
    }

    /// <summary>Keeps a finished call for reuse. The caller holds the lock.</summary>
    public void Recycle(LaneCall call) => _spareCalls.Push(call);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool Fits(in Payload payload) => payload.Parts.IsEmpty && payload.Bytes.Length <= LaneLayout.MaxPayloadSize;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static LaneRecord RecordFor(in Envelope envelope) => new()
    {
        Kind = LaneRecordKind.Plain,
        PayloadType = envelope.Header.PayloadType,
        Cookie = envelope.Header.Cookie,
        DeadlineOrReplyCookie = envelope.Header.DeadlineOrReplyCookie,
    };

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool TryPublishReply(Lane lane, in Envelope envelope, in LanePayload payload, int index)
    {
        ref LaneRecord record = ref lane.Replies.Append(RecordFor(envelope), payload);
        (record.Kind, record.Cookie) = (LaneRecordKind.Reply, envelope.Header.Cookie + (ulong)index);
        return lane.Replies.TryPublish();
    }

    private static bool HasOpenCall(Lane lane, ulong firstCookie, int count)
    {
        for (int i = 0; i < count; i++)
        {
            if (lane.Calls.ContainsKey(firstCookie + (ulong)i))
                return true;
        }
        return false;
    }

    /// <summary>Begins to write messages, unless the peer has parked the lane.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool TryBeginSend(Lane lane)
    {
        lane.Messages.BeginWriting();
        if (!lane.Messages.IsParkedByPeer)
            return true;
        lane.Messages.EndWriting();
        return false;
    }

    /// <summary>Sends messages while they fit. They leave room for each open call to be given up.</summary>
    private static int SendSome(Lane lane, LaneRecord record, in Outgoing outgoing, int first)
    {
        (LaneRing ring, int next) = (lane.Messages, first);
        for (; next < Math.Min(outgoing.Count, first + PublishEvery); next++)
        {
            Payload payload = outgoing[next];
            if (!Fits(payload) || !ring.HasRoomFor(payload.Bytes.Length, reservedRecords: lane.Calls.Count))
                break;

            // Take the stamp only after room was found. The receiver's lower bound for stamps relies on that.
            if (next == first)
                record.Stamp = Clock.Monotonic;
            ring.Append(record, payload.Bytes).Cookie = record.Cookie + (ulong)next;
        }
        return next > first && ring.TryPublish() ? next - first : 0;
    }

    private LaneCall? TryCall(in Envelope envelope, in LanePayload payload)
    {
        lock (set.Lock)
        {
            if (Find(envelope, out LaneRecord record) is not Lane lane || lane.Calls.Count >= LaneLayout.OpenCalls
                || record.Cookie <= lane.LastRefusedCookie || lane.Calls.ContainsKey(record.Cookie) || !payload.Suits(lane)
                || !lane.Messages.HasRoomFor(payload.Bytes.Length, reservedRecords: lane.Calls.Count + 1)
                || (record.Stamp = Clock.Monotonic) >= record.DeadlineOrReplyCookie || !TryBeginSend(lane))
            {
                return null;
            }
            uint detours = lane.Replies.PeerDetours;
            lane.Messages.Append(record, payload).Kind = LaneRecordKind.Call;
            lane.ReportOpenCalls(lane.Calls.Count + 1);
            bool isSent = lane.Messages.TryPublish();
            lane.Messages.EndWriting();
            if (!isSent)
                return null;

            LaneCall call = _spareCalls.TryPop(out LaneCall? spare) ? spare : new LaneCall(set);
            call.Begin(lane, envelope, detours);
            lane.Calls.Add(record.Cookie, call);
            return call;
        }
    }

    private bool TryReply(in Envelope envelope, in LanePayload payload, int index)
    {
        (ConnectionId caller, ulong cookie) = (envelope.Header.Destination, envelope.Header.DeadlineOrReplyCookie);
        lock (set.Lock)
        {
            if (set.FindLaneWith(caller) is not { IsOpen: true } lane || HasPostedReply(lane) || !payload.Suits(lane)
                || !lane.Replies.HasRoomFor(payload.Bytes.Length))
            {
                return false;
            }

            lane.Replies.BeginWriting();
            bool isSent = false;
            if (set.Owed.TryClaim(caller, lane, cookie, out OwedReply owed))
            {
                isSent = !lane.Messages.MayMoveScannedCall && TryPublishReply(lane, envelope, payload, index);
                if (!isSent)
                    set.Owed.Restore(caller, cookie, owed);
            }
            lane.Replies.EndWriting();
            return isSent;
        }
    }

    private bool TrySendLarge(in Envelope envelope, in Payload payload, int index)
    {
        if (!TryStage(envelope, payload, out StagedPayload staged))
            return false;
        var reference = new LanePayload(in staged);
        bool isSent = false;
        lock (set.Lock)
        {
            if (Find(envelope, out LaneRecord record) is Lane lane && reference.Suits(lane)
                && lane.Messages.HasRoomFor(reference.Bytes.Length, reservedRecords: lane.Calls.Count) && TryBeginSend(lane))
            {
                (record.Cookie, record.Stamp) = (record.Cookie + (ulong)index, Clock.Monotonic);
                lane.Messages.Append(record, reference);
                isSent = lane.Messages.TryPublish();
                lane.Messages.EndWriting();
            }
        }
        if (!isSent)
            staged.Cancel(set);
        return isSent;
    }

    /// <summary>
    /// Copies a large payload into the arena of the lane that is likely to take it, if that has room. The copy takes long, so it
    /// is made outside the lock.
    /// </summary>
    private bool TryStage(in Envelope envelope, in Payload payload, out StagedPayload staged)
    {
        staged = default;
        if (!WantsArena(envelope, payload))
            return false;
        Mapping memory;
        bool isFresh;
        lock (set.Lock)
        {
            Lane? lane = envelope.Header.IsReply ? FindForLargeReply(envelope) : FindForLargeMessage(envelope);
            if (lane is not { OwnArena: OwnArena arena }
                || !arena.TryReserve(payload.Bytes.Length, out ArenaBuffer buffer, out memory, out isFresh))
            {
                return false;
            }
            staged = new StagedPayload(lane, buffer);
        }
        if (isFresh)
            memory.Populate();
        payload.Bytes.CopyTo(memory.Span(0, payload.Bytes.Length));
        return true;
    }

    private Lane? FindForLargeReply(in Envelope reply) =>
        set.FindLaneWith(reply.Header.Destination) is { IsOpen: true } lane && !HasPostedReply(lane)
        && set.Owed.Contains(lane, reply.Header.DeadlineOrReplyCookie) ? lane : null;

    // The broker cannot read an arena, so messages that it may have to move to an activator do not use one.
    private Lane? FindForLargeMessage(in Envelope envelope) =>
        Find(envelope, out _) is { Messages.IsParkedByPeer: false } lane && (lane.Rights & LaneRights.SendMovable) == 0
            ? lane
            : null;

    private bool HasPostedReply(Lane lane)
    {
        if (lane.PostedReplyEnd is uint end && !SubmissionQueue.HasPassed(set.Channel.Submissions.Head, end))
            return true;
        lane.PostedReplyEnd = null;
        return false;
    }

    private bool Suits(in Envelope envelope) =>
        envelope is { Descriptors: null, BloomItem: null, Header.Priority: 0, Rejection: not Rejection.ReplyNotSent }
        && envelope.Header.PayloadType != PayloadType.Notification && !set.Channel.IsClosed;

    /// <summary>
    /// Finds the lane to a destination. It finds none while the broker has submissions to run, since nothing may overtake a reply
    /// that was posted to the broker and is not yet delivered.
    /// </summary>
    private Lane? Find(in Envelope envelope, out LaneRecord record)
    {
        record = RecordFor(envelope);
        if (!set.Channel.Submissions.IsDrained)
            return null;
        ConnectionId id = envelope.Header.Destination;
        if (envelope.Name is null)
            return set.FindLaneWith(id) is Lane byId && byId.LeadsTo(id, null, out _) ? byId : null;
        foreach (Lane lane in set.Named)
        {
            if (lane.LeadsTo(id, envelope.Name, out record.NameNumber))
                return lane;
        }
        return null;
    }
}
