using Kdbus.Polling;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// The calls on a connection's lanes that tasks wait for. It looks at lanes and not at calls, so that a look costs the same for
/// any number of them. The lock of the <see cref="LaneSet"/> guards it.
/// </summary>
internal sealed class AwaitedCalls(LaneSet set) : IWaitingTasks
{
    // The lanes that have awaited calls, or had some at the last look.
    private readonly List<Lane> _lanes = [];
    private readonly HashSet<Lane> _listed = [];

    // The calls that are to be ended, in the order of their replies.
    private AwaitedCall? _firstDue, _lastDue;
    private AwaitedCall? _spare;
    private volatile int _count;
    private ulong _nextDeadline = Clock.Never;

    public bool IsEmpty => _count == 0;

    public ValueTask<Message> FinishAsync(LaneCall call, CancellationToken cancellation)
    {
        AwaitedCall awaiter;
        lock (set.Lock)
        {
            awaiter = _spare ?? new AwaitedCall(this);
            (_spare, awaiter.Next) = (awaiter.Next, null);
            (awaiter.Call, awaiter.Cancellation, call.Awaiter) = (call, cancellation, awaiter);
            if (call.Lane.AwaitedCount++ == 0 && _listed.Add(call.Lane))
                _lanes.Add(call.Lane);
            _count++;
            _nextDeadline = Math.Min(_nextDeadline, call.Deadline);
            if (call.HasReply)
                OnAnswered(call);
        }
        ValueTask<Message> task = awaiter.Start();
        set.Channel.Tasks.Watch(mayPoll: true);
        return task;
    }

    /// <summary>Notes that a call has its reply. Any thread may have found that. The caller holds the lock.</summary>
    public void OnAnswered(LaneCall call)
    {
        if (call.Awaiter is not AwaitedCall awaiter)
            return;
        call.Awaiter = null;
        call.Lane.AwaitedCount--;
        _lastDue?.Next = awaiter;
        _firstDue ??= awaiter;
        _lastDue = awaiter;
    }

    public void OnCancelled()
    {
        lock (set.Lock)
            _nextDeadline = 0;
        set.Channel.Tasks.Execute();
    }

    public void Recycle(AwaitedCall awaiter)
    {
        lock (set.Lock)
            (awaiter.Next, _spare) = (_spare, awaiter);
    }

    public bool Collect(ReadyTasks ready, ulong now)
    {
        if (IsEmpty)
            return false;
        AwaitedCall? due;
        lock (set.Lock)
        {
            FindDue(now);
            due = TakeDue();
        }
        return End(due, ready);
    }

    public void Arm()
    {
        // Look first, so that no wake-up is asked for in vain.
        Collect(ReadyTasks.ToThreadPool, Clock.Monotonic);
        if (IsEmpty)
            return;
        AwaitedCall? due;
        lock (set.Lock)
        {
            WakeReasons armed;
            do
            {
                set.Channel.RequestDoorbell(armed = FindReasons());
                foreach (Lane lane in _lanes)
                    lane.Bell!.Request(lane.Replies, forThread: false);
                FindDue(Clock.Monotonic);
            }
            while ((FindReasons() & ~armed) != 0);
            set.Channel.SetAlarm(_nextDeadline);
            due = TakeDue();
        }
        End(due, ReadyTasks.ToThreadPool);
    }

    private static bool End(AwaitedCall? due, ReadyTasks ready)
    {
        for (AwaitedCall? call = due, next; call is not null; call = next)
        {
            (next, call.Next) = (call.Next, null);
            call.End(ready);
        }
        return due is not null;
    }

    private WakeReasons FindReasons() =>
        _lanes.Exists(static lane => lane.HeldReplies.IsUnsent) ? WakeReasons.All : TagTable.ReceiversReason;

    private AwaitedCall? TakeDue()
    {
        AwaitedCall? first = _firstDue;
        for (AwaitedCall? call = first; call is not null; call = call.Next)
            _count--;
        _firstDue = _lastDue = null;
        return first;
    }

    private void FindDue(ulong now)
    {
        bool mayBeOverdue = now >= _nextDeadline;
        if (mayBeOverdue)
            _nextDeadline = Clock.Never;
        for (int i = _lanes.Count - 1; i >= 0; i--)
        {
            Lane lane = _lanes[i];
            if (lane.AwaitedCount == 0)
            {
                _listed.Remove(lane);
                _lanes.RemoveAt(i);
                continue;
            }
            lane.DispatchReplies();
            lane.HeldReplies.TryTakeAll();
            if (mayBeOverdue || lane.IsPeerGone || lane.HasBegunToClose || set.Channel.IsCutOff)
                CheckEachCall(lane, now);
        }
    }

    private void CheckEachCall(Lane lane, ulong now)
    {
        foreach (LaneCall call in lane.Calls.Values)
        {
            if (call.Awaiter is not AwaitedCall awaiter)
                continue;
            if (now >= call.Deadline || awaiter.Cancellation.IsCancellationRequested || call.FindOutcome() is not null)
                OnAnswered(call);
            else
                _nextDeadline = Math.Min(_nextDeadline, call.Deadline);
        }
    }
}
