using Kdbus.Core.Collections;

namespace Kdbus.Broker.Loop;

/// <summary>
/// A one-shot timer that can be set again. It shares a heap with the deadlines of calls, and allocates nothing.
/// </summary>
internal sealed class LoopTimer(EventLoop loop, ITimerTarget target) : DeadlineEntry, IDeadlineOwner
{
    public bool IsSet { get; private set; }

    public void Set(TimeSpan delay)
    {
        Cancel();
        (Deadline, IsSet) = (Clock.Monotonic + (ulong)Math.Min(delay.TotalNanoseconds, long.MaxValue / 2), true);
        loop.Deadlines.Add(this, this);
    }

    public void SetMilliseconds(long delay) => Set(TimeSpan.FromMilliseconds(delay));

    public void Cancel()
    {
        if (IsSet)
            loop.Deadlines.Remove(this);
        IsSet = false;
    }

    void IDeadlineOwner.Expire(DeadlineEntry entry)
    {
        Cancel();
        target.OnTimer();
    }
}
