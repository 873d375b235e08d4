namespace Kdbus.Transport;

/// <summary>Points on the monotonic clock, in nanoseconds.</summary>
internal static class Deadline
{
    private static readonly TimeSpan AsGoodAsForever = TimeSpan.FromDays(100 * 365);

    public static ulong After(TimeSpan timeout)
    {
        if (timeout == Timeout.InfiniteTimeSpan || timeout > AsGoodAsForever)
            return Clock.Never;
        ArgumentOutOfRangeException.ThrowIfLessThan(timeout, TimeSpan.Zero);
        return Clock.Monotonic + (ulong)(timeout.Ticks * TimeSpan.NanosecondsPerTick);
    }

    public static bool HasPassed(ulong deadline) => deadline != Clock.Never && Clock.Monotonic >= deadline;
}
