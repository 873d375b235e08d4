namespace Kdbus.Benchmark.Harness;

/// <summary>Keeps a core busy.</summary>
internal static class Computation
{
    // A longer gap between two readings of the clock means that the thread was not running.
    private const ulong MaxStepNanoseconds = 1_000;

    /// <summary>Uses about this much CPU time. Time in which the thread is preempted does not count.</summary>
    public static void Run(ulong nanoseconds)
    {
        for (ulong used = 0, last = Clock.Monotonic; used < nanoseconds;)
        {
            ulong now = Clock.Monotonic;
            used += Math.Min(now - last, MaxStepNanoseconds);
            last = now;
        }
    }
}
