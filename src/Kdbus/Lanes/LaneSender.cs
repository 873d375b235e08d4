using System.Runtime.CompilerServices;
using Kdbus.Sending;

namespace Kdbus.Lanes;

/// <summary>How far a send has come, and up to which message the broker takes over before the lane is tried again.</summary>
internal readonly record struct LaneRun(int Sent, int DetourEnd);

/// <summary>
/// Sends what a lane can carry: one small run of bytes, with no descriptors or priority. Whatever it declines, a full ring
/// included, goes through the broker, and the receiver puts the two back in order.
/// </summary>
internal sealed class LaneSender(LaneSet set, bool spin)
{
    private const int PublishEvery = 32;

    // The broker's way is slower for the receiver too, so a long detour would keep the ring full.
    private const int DetourLength = 8;

    private readonly Spinner _spinner = new(spin);
    private readonly Stack<LaneCall> _spareCalls = new();

    /// <summary>Sends from the message at <paramref name="first"/> on, for as long as a lane takes them.</summary>
    public LaneRun TrySend(ref Envelope envelope, in Outgoing outgoing, int first, bool maySpin)
    {
        if (envelope.Header.IsReply)
            return new(!envelope.IsLaneReply && TryReply(ref envelope, outgoing[0]) ? 1 : 0, outgoing.Count);
        if (envelope.Header.IsCall || !set.HasAny || !Suits(envelope))
            return new(first, outgoing.Count);

        Spinner.Spin? waiting = null;
        int sent = first;
        while (sent < outgoing.Count && Fits(outgoing[sent]))
        {
            int count;
            lock (set.Lock)
            {
                if (Find(envelope, out LaneRecord record) is not Lane lane)
                    break;
                count = SendSome(lane.Messages, record, outgoing, sent);
            }
            if (count > 0)
            {
                (sent, waiting) = (sent + count, null);
                continue;
            }

            // A spin that has ended earns one more look: its last yield may be what let the receiver run.
            Spinner.Spin spin = waiting ?? (maySpin && envelope.WaitsForRoom ? _spinner.Start() : default);
            if (spin == default)
                return new(sent, Math.Min(sent + DetourLength, outgoing.Count));
            _spinner.Continue(ref spin);
            waiting = spin;
        }
        return new(sent, outgoing.Count);
    }

    /// <summary>Null if the call was not sent.</summary>
    public LaneCall? TryCall(in Envelope envelope, in Payload payload)
    {
        if (!set.HasAny || !Suits(envelope) || !Fits(payload))
            return null;
        lock (set.Lock)
        {
            if (Find(envelope, out LaneRecord record) is not Lane lane || lane.Calls.Count >= LaneLayout.OpenCalls
                || record.Cookie == 0 || lane.Calls.ContainsKey(record.Cookie) || !lane.Messages.HasRoomFor(payload.Bytes.Length)
                || (record.Stamp = Clock.Monotonic) >= record.DeadlineOrReplyCookie)
            {
                return null;
            }
            lane.Messages.Append(record, payload.Bytes).Kind = LaneRecordKind.Call;
            if (!lane.Messages.TryPublish())
                return null;

            LaneCall call = _spareCalls.TryPop(out LaneCall? spare) ? spare : new LaneCall(set);
            call.Begin(lane, envelope);
            lane.Calls.Add(record.Cookie, call);
            return call;
        }
    }

    /// <summary>Sends the reply to a call that came by a lane. If it must go through the broker, it is marked for that.</summary>
    public bool TryReply(ref Envelope envelope, in Payload payload)
    {
        if (!set.HasHadAny)
            return false;
        lock (set.Lock)
        {
            if (!set.Owed.Contains(envelope.Header, out Debt debt, out Lane? lane))
                return false;
            if (lane is { IsOpen: true } && Suits(envelope) && Fits(payload) && lane.Replies.HasRoomFor(payload.Bytes.Length))
            {
                lane.Replies.Append(RecordFor(envelope), payload.Bytes).Kind = LaneRecordKind.Reply;
                if (lane.Replies.TryPublish())
                {
                    set.Owed.Settle(envelope.Header);
                    return true;
                }
            }
            envelope = envelope with { LaneDebt = debt };
            return false;
        }
    }

    /// <summary>A marked reply is about to be submitted.</summary>
    public void Settle(in Envelope envelope)
    {
        lock (set.Lock)
            set.Owed.Settle(envelope.Header);
    }

    /// <summary>A reply was not sent, and its caller has heard nothing of that. So it may be tried again.</summary>
    public void Restore(in Envelope envelope)
    {
        if (!envelope.IsLaneReply)
            return;
        lock (set.Lock)
            set.Owed.Restore(envelope.Header, envelope.LaneDebt);
    }

    /// <summary>The caller holds the lock.</summary>
    public void Recycle(LaneCall call) => _spareCalls.Push(call);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool Fits(in Payload payload) => payload.Parts.IsEmpty && payload.Bytes.Length <= LaneLayout.LargestPayload;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static LaneRecord RecordFor(in Envelope envelope) => new()
    {
        Kind = LaneRecordKind.Plain,
        PayloadType = envelope.Header.PayloadType,
        Cookie = envelope.Header.Cookie,
        DeadlineOrReplyCookie = envelope.Header.DeadlineOrReplyCookie,
    };

    private static int SendSome(LaneRing ring, LaneRecord record, in Outgoing outgoing, int first)
    {
        int next = first;
        for (; next < Math.Min(outgoing.Count, first + PublishEvery); next++)
        {
            Payload payload = outgoing[next];
            if (!Fits(payload) || !ring.HasRoomFor(payload.Bytes.Length))
                break;

            // After room was found, as the receiver's floor for stamps assumes.
            if (next == first)
                record.Stamp = Clock.Monotonic;
            ring.Append(record, payload.Bytes).Cookie = record.Cookie + (ulong)next;
        }
        return next > first && ring.TryPublish() ? next - first : 0;
    }

    private bool Suits(in Envelope envelope) =>
        envelope is { Descriptors: null, BloomItem: null, Header.Priority: 0 }
        && envelope.Header.PayloadType != PayloadType.Notification && !set.Channel.IsClosed;

    /// <summary>Nothing may overtake a reply that was posted to the broker and is not yet delivered.</summary>
    private Lane? Find(in Envelope envelope, out LaneRecord record)
    {
        record = RecordFor(envelope);
        foreach (Lane lane in set.Active)
        {
            if (lane.LeadsTo(envelope.Header.Destination, envelope.Name, out record.NameNumber))
                return set.Channel.Submissions.IsDrained ? lane : null;
        }
        return null;
    }
}
