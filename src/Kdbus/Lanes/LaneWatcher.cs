namespace Kdbus.Lanes;

/// <summary>
/// Wakes tasks that wait for a lane. A peer can only wake a futex, which the event loop cannot sleep on, so a connection has
/// a thread for this while it has both lanes and waiting tasks.
/// </summary>
internal sealed class LaneWatcher(LaneSet set) : ILaneCondition
{
    // Keep the thread for a while: a task that receives in a loop will wait again in a moment.
    private const ulong LingerNanoseconds = 100_000_000;

    private readonly Lock _lock = new();
    private bool _isRunning;
    private uint _seenSum;

    public WakeReasons Reasons => Transport.TagTable.ReceiversReason;

    private bool IsNeeded => set.Active.Length > 0 && set.Channel.Tasks.HasWaiters && !set.Channel.IsClosed;

    /// <summary>Starts the thread, if it is needed and not running. Call this after a task has begun to wait.</summary>
    public void StartIfNeeded()
    {
        if (!IsNeeded)
            return;
        lock (_lock)
        {
            if (!_isRunning)
                new Thread(Run) { Name = "kdbus lanes", IsBackground = true }.UnsafeStart();
            _isRunning = true;
        }
    }

    /// <summary>Wakes all sleepers, so that they arm the new set of lanes before the peer of a new lane may send.</summary>
    public void OnLanesChanged()
    {
        set.Channel.Threads.WakeAll();
        StartIfNeeded();
    }

    public bool IsMet() => SumOfTails() != _seenSum;

    public int Arm(Span<FutexWaiter> waiters)
    {
        int count = set.Arm(LaneTrack.Messages, waiters);
        return count + set.Arm(LaneTrack.Replies, waiters[count..]);
    }

    private uint SumOfTails()
    {
        uint sum = set.Changes;
        foreach (Lane lane in set.Active)
            sum += lane.Messages.PeerTail + lane.Replies.PeerTail;
        return sum;
    }

    private void Run()
    {
        for (bool wasUseful = true; wasUseful || !TryStop();)
        {
            _seenSum = SumOfTails();
            wasUseful = IsNeeded;
            set.Channel.Tasks.Execute();
            set.Channel.Threads.Wait(this, IsNeeded ? Clock.Never : Clock.Monotonic + LingerNanoseconds, CancellationToken.None);
        }
    }

    private bool TryStop()
    {
        lock (_lock)
            return !(_isRunning = IsNeeded);
    }
}
