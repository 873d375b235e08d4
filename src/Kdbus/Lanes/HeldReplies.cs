using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// Fetches the replies to a lane's calls that came through the broker, one at a time and without waiting. A thread that checks
/// one call fetches the replies for all of them. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class HeldReplies(LaneSet set, Lane lane)
{
    private volatile PendingOperation? _taking;

    /// <summary>Whether a request waits for room in the submission ring. This needs no lock.</summary>
    public bool IsUnsent => _taking?.IsUnsent ?? false;

    /// <summary>Passes the replies that have arrived to their calls. Returns false while more are on their way.</summary>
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
            Dispatch(outcome);
        }
        return true;
    }

    public void Abandon()
    {
        _taking?.Dispose();
        _taking = null;
    }

    /// <summary>
    /// Passes an outcome to its call, or discards it if no call wants it. The outcome is a reply, or the reason why the reply
    /// could not be delivered.
    /// </summary>
    private void Dispatch(in Outcome outcome)
    {
        ulong cookie = outcome.Refusal == Refusal.None
            ? set.Pool.HeaderOf(outcome).DeadlineOrReplyCookie
            : outcome.Completion.Offset;
        if (!lane.Calls.TryGetValue(cookie, out LaneCall? call) || !call.TryAccept(outcome))
            set.Channel.Completions.DiscardMessage(outcome);
    }
}

/// <summary>The condition that the broker holds no reply for any lane. Testing it also fetches those replies.</summary>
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
