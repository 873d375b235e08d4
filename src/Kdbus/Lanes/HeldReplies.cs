using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// Fetches the replies to a lane's calls that came through the broker, one at a time and without waiting. Whoever looks after
/// one call does that for all. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class HeldReplies(LaneSet set, Lane lane)
{
    private volatile PendingOperation? _taking;

    /// <summary>Whether a request waits for room in the submission ring. This needs no lock.</summary>
    public bool IsUnsent => _taking?.IsUnsent ?? false;

    /// <summary>Hands what has come to its calls. False while more is on its way.</summary>
    public bool TryTakeAll()
    {
        while (_taking is not null || (lane.HasHeldReplies && !set.Channel.IsClosed))
        {
            _taking ??= set.Channel.Commands.StartShared(
                new Submission { Operation = Operation.TakeLaneReply, Address = (ulong)lane.Index });
            if (!_taking.IsMet())
                return false;
            Outcome outcome = _taking.TakeOutcome();
            Abandon();
            if (outcome.Refusal == Refusal.NoSuchLane)
                break;
            HandOn(outcome);
        }
        return true;
    }

    public void Abandon()
    {
        _taking?.Dispose();
        _taking = null;
    }

    /// <summary>It is a reply, which may answer no call, or the reason why one could not come.</summary>
    private void HandOn(in Outcome outcome)
    {
        ulong cookie = outcome.Refusal == Refusal.None
            ? set.Inbox.HeaderOf(outcome).DeadlineOrReplyCookie
            : outcome.Completion.Offset;
        if (!lane.Calls.TryGetValue(cookie, out LaneCall? call) || !call.TryAccept(outcome))
            set.Channel.Completions.DiscardMessage(outcome);
    }
}

/// <summary>The broker holds no reply for any lane. Testing this is what fetches them.</summary>
internal readonly struct HeldRepliesTaken(LaneSet lanes) : IWakeCondition
{
    public WakeReasons Reasons => SubmissionSpace.AllReasons;

    public bool IsMet()
    {
        bool areTaken = true;
        lock (lanes.Lock)
        {
            foreach (Lane lane in lanes.Active)
                areTaken &= lane.HeldReplies.TryTakeAll();
        }
        return areTaken || lanes.Channel.IsClosed;
    }
}
