namespace Kdbus.Benchmark.Workloads;

/// <summary>
/// The payloads and times of one loop of calls. It allocates nothing, and reads the clock once for each unpaced call.
/// <code>while (loop.WantsMore) { loop.Pause(); loop.Finish(Call(loop.NextRequest())); }</code>
/// </summary>
internal sealed class CallLoop(int index, TurnControl control, bool isPaced, int requestSize = PayloadPattern.SmallSize)
{
    private const int HugeSize = 1 << 20;

    // Both are more than the calls that earn a lane, which are fewer if they are huge.
    private readonly int _warmUpCalls = requestSize < HugeSize ? 300 : 12;
    private readonly int _leadInCalls = requestSize < HugeSize ? 100 : 12;

    // The numbers of two loops are far apart, so that a reply to the wrong loop fails the check.
    private readonly PayloadPattern _pattern = new(lastNumber: (uint)index << 24);
    private readonly byte[] _request = new byte[requestSize];
    private long _calls;
    private ulong _callStart;

    public int Index => index;

    public LatencyHistogram Times { get; } = new();

    public bool WantsMore { get; private set; }

    /// <summary>Starts the clock before the loop runs, so that a loop which is kept from starting shows a long wait.</summary>
    public void Reset() => (_calls, _callStart, WantsMore) = (0, Clock.Monotonic, true);

    /// <summary>If calls are paced, sleeps until the next is due.</summary>
    public void Pause()
    {
        if (isPaced)
            Thread.Sleep(1);
    }

    public Task PauseAsync() => isPaced ? control.Beat.WaitAsync() : Task.CompletedTask;

    public byte[] NextRequest()
    {
        if (isPaced)
            _callStart = Clock.Monotonic;
        _pattern.WriteNext(_request);
        return _request;
    }

    /// <summary>Checks the reply, and counts the call. One that ends after the turn counts too: it may be the longest.</summary>
    public void Finish(ReadOnlySpan<byte> reply)
    {
        _pattern.CheckStart(reply);
        ulong now = Clock.Monotonic;
        Phase phase = control.Phase;
        if (phase is Phase.Timed or Phase.Stopped)
            Times.Add(now - _callStart);
        _callStart = now;
        if (++_calls == _leadInCalls)
            control.ColdLoops.Signal();
        WantsMore = phase == Phase.WarmUp ? _calls < _warmUpCalls : phase != Phase.Stopped;
    }
}
