using System.Runtime.InteropServices;

namespace Kdbus.Benchmark.Harness;

/// <summary>
/// Times each pass of a loop, with one reading of the clock for each. The loop's body may block or await.
/// <code>for (recorder.Start(duration); recorder.WantsMore; recorder.Record()) Call();</code>
/// </summary>
internal sealed class LatencyRecorder
{
    // Large enough not to grow while it is being timed.
    private readonly List<float> _microseconds = new(capacity: 1 << 20);
    private ulong _last;
    private ulong _end;
    private int _minCount;

    /// <summary>Whether the duration or the minimum count has yet to be reached.</summary>
    public bool WantsMore => _last < _end || _microseconds.Count < _minCount;

    /// <summary>The time of each pass since <see cref="Start"/>.</summary>
    public Span<float> Microseconds => CollectionsMarshal.AsSpan(_microseconds);

    public void Start(TimeSpan duration, int minCount = 1)
    {
        _microseconds.Clear();
        _last = Clock.Monotonic;
        (_end, _minCount) = (_last + (ulong)duration.TotalNanoseconds, minCount);
    }

    public void Record()
    {
        ulong now = Clock.Monotonic;
        _microseconds.Add((now - _last) / 1e3f);
        _last = now;
    }
}
