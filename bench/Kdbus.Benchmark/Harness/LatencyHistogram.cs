using System.Numerics;

namespace Kdbus.Benchmark.Harness;

/// <summary>Counts any number of times, in nanoseconds, without allocating. Percentiles are exact to within 0.4%.</summary>
internal sealed class LatencyHistogram
{
    // Each doubling of the time is divided into 2 ^ PrecisionBits buckets.
    private const int PrecisionBits = 7;
    private const int TimeBits = 36;
    private const ulong MaxTime = (1UL << TimeBits) - 1;

    private readonly int[] _buckets = new int[(TimeBits - PrecisionBits + 1) << PrecisionBits];

    public long Count { get; private set; }

    public ulong Longest { get; private set; }

    public void Add(ulong nanoseconds)
    {
        ulong time = Math.Min(nanoseconds, MaxTime);
        int droppedBits = Math.Max(0, BitOperations.Log2(time) - PrecisionBits);
        _buckets[(droppedBits << PrecisionBits) + (int)(time >> droppedBits)]++;
        Count++;
        Longest = Math.Max(Longest, nanoseconds);
    }

    /// <summary>Adds all times to another histogram, and forgets them.</summary>
    public void MoveTo(LatencyHistogram total)
    {
        for (int i = 0; i < _buckets.Length; i++)
            total._buckets[i] += _buckets[i];
        (total.Count, total.Longest) = (total.Count + Count, Math.Max(total.Longest, Longest));
        Array.Clear(_buckets);
        (Count, Longest) = (0, 0);
    }

    /// <summary>Returns the middle of the bucket that holds the percentile, by nearest rank.</summary>
    public ulong Percentile(int percent)
    {
        int bucket = 0;
        for (long rank = (Count * percent + 99) / 100; rank > _buckets[bucket]; bucket++)
            rank -= _buckets[bucket];
        int droppedBits = Math.Max(0, (bucket >> PrecisionBits) - 1);
        ulong start = (ulong)(bucket - (droppedBits << PrecisionBits)) << droppedBits;
        return Math.Min(Longest, start + (1UL << droppedBits) / 2);
    }
}
