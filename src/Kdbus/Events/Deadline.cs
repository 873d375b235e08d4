namespace Kdbus.Events;

/// <summary>Points on the monotonic clock, in nanoseconds.</summary>
internal static class Deadline
{
    private static readonly TimeSpan MaxFiniteTimeout = TimeSpan.FromDays(100 * 365);

    public static ulong After(TimeSpan timeout)
    {
        if (timeout == Timeout.InfiniteTimeSpan || timeout > MaxFiniteTimeout)
            return Clock.Never;
        ArgumentOutOfRangeException.ThrowIfLessThan(timeout, TimeSpan.Zero);
        return Clock.Monotonic + (ulong)(timeout.Ticks * TimeSpan.NanosecondsPerTick);
    }

    /// <summary>Returns the milliseconds until a deadline, rounded up.</summary>
    public static long MillisecondsTo(ulong deadline) => (long)((deadline - Math.Min(deadline, Clock.Monotonic)) / 1_000_000) + 1;

    public static bool HasPassed(ulong deadline) => deadline != Clock.Never && Clock.Monotonic >= deadline;
}
