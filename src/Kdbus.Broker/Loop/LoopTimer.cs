namespace Kdbus.Broker;

/// <summary>A one-shot timer that can be set again.</summary>
internal sealed class LoopTimer(EventLoop loop, ITimerTarget target)
{
    public ITimerTarget Target { get; } = target;

    public ulong Deadline { get; set; } = Clock.Never;

    public bool IsSet => Deadline != Clock.Never;

    /// <summary>Tells timers with the same deadline apart.</summary>
    public ulong Serial { get; set; }

    public void Set(TimeSpan delay) =>
        loop.Timers.Set(this, Clock.Monotonic + (ulong)Math.Min(delay.TotalNanoseconds, long.MaxValue / 2));

    public void Cancel() => loop.Timers.Cancel(this);
}

/// <summary>The timers that are set, by deadline. They are for rare things; the deadlines of calls are kept by Core.</summary>
internal sealed class TimerQueue
{
    private readonly SortedSet<LoopTimer> _timers =
        new(Comparer<LoopTimer>.Create((a, b) => (a.Deadline, a.Serial).CompareTo((b.Deadline, b.Serial))));

    private ulong _lastSerial;

    public ulong NextDeadline { get; private set; } = Clock.Never;

    public void Set(LoopTimer timer, ulong deadline)
    {
        Cancel(timer);
        (timer.Deadline, timer.Serial) = (deadline, ++_lastSerial);
        _timers.Add(timer);
        NextDeadline = Math.Min(NextDeadline, deadline);
    }

    public void Cancel(LoopTimer timer)
    {
        if (!timer.IsSet)
            return;
        _timers.Remove(timer);
        timer.Deadline = Clock.Never;
        NextDeadline = _timers.Min?.Deadline ?? Clock.Never;
    }

    public void RunDue(ulong now)
    {
        while (NextDeadline <= now)
        {
            LoopTimer timer = _timers.Min!;
            Cancel(timer);
            timer.Target.OnTimer();
        }
    }
}
