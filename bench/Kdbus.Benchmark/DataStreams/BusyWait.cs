namespace Kdbus.Benchmark.DataStreams;

/// <summary>One wait that never sleeps. Call <see cref="Continue"/> after each poll that found nothing.</summary>
internal struct BusyWait
{
    private const int PollsPerYield = 1024;

    private long _polls;
    private long _deadline;

    /// <summary>How long any end of a link waits before it takes the other for dead.</summary>
    public static TimeSpan Timeout => TimeSpan.FromSeconds(20);

    public static IOException TimedOut() => new($"A process of the benchmark was silent for {Timeout.TotalSeconds} seconds.");

    public void Continue()
    {
        if (++_polls % PollsPerYield != 0)
            return;
        if (_polls == PollsPerYield)
            _deadline = Environment.TickCount64 + (long)Timeout.TotalMilliseconds;
        else if (Environment.TickCount64 > _deadline)
            throw TimedOut();

        // The other end may be waiting for this very core.
        Thread.Yield();
    }
}
