namespace Kdbus.Benchmark.Workloads;

/// <summary>What the loops of a client process are to do.</summary>
internal enum Phase
{
    /// <summary>Each loop makes a fixed number of calls, and ends.</summary>
    WarmUp,

    /// <summary>The loops run untimed, to get back whatever they lost while other workloads had their turns.</summary>
    LeadIn,

    Timed,

    Stopped,
}

/// <summary>What the loops of one client process share: the phase, and the beat of paced calls.</summary>
internal sealed class TurnControl(int loops) : IDisposable
{
    private volatile Phase _phase = Phase.Stopped;

    public Phase Phase
    {
        get => _phase;
        set => _phase = value;
    }

    /// <summary>Counts the loops that have yet to make the calls of their lead-in.</summary>
    public CountdownEvent ColdLoops { get; } = new(loops);

    public SemaphoreSlim Beat { get; } = new(0);

    /// <summary>
    /// Releases <see cref="Beat"/> each millisecond, until the loops have ended. It stands in for <c>Task.Delay</c>, which
    /// rounds up to the kernel's tick.
    /// </summary>
    public Task BeatUntil(Task loopsEnded) => Task.Factory.StartNew(() =>
    {
        while (!loopsEnded.IsCompleted)
        {
            Thread.Sleep(1);
            if (Beat.CurrentCount == 0)
                Beat.Release();
        }
    }, TaskCreationOptions.LongRunning);

    public void Dispose()
    {
        ColdLoops.Dispose();
        Beat.Dispose();
    }
}
