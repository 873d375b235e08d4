namespace Kdbus.Cli.Bench;

/// <summary>The two ways in which a probe takes a sample. Each lasts about the same time, however fast the machine is.</summary>
internal static class Timing
{
    private const ulong SampleNanoseconds = 150_000_000;

    private static readonly double[] Times = new double[200_000];

    public static double Median(Span<double> values)
    {
        values.Sort();
        return values[values.Length / 2];
    }

    /// <summary>The median time of an operation, in microseconds.</summary>
    public static double MedianMicroseconds(Action operation, ulong nanoseconds = SampleNanoseconds)
    {
        ulong start = Clock.Monotonic;
        int count = 0;
        for (ulong before = start, after; count < Times.Length && before - start < nanoseconds; before = after)
        {
            operation();
            after = Clock.Monotonic;
            Times[count++] = (after - before) / 1e3;
        }
        return Median(Times.AsSpan(0, count));
    }

    /// <summary>Messages a second, counting until the receiver has confirmed the last of them.</summary>
    public static double Rate(Func<int> sendSome, Action confirm)
    {
        ulong start = Clock.Monotonic;
        long count = 0;
        while (Clock.Monotonic - start < SampleNanoseconds)
            count += sendSome();
        confirm();
        return count * 1e9 / (Clock.Monotonic - start);
    }
}
