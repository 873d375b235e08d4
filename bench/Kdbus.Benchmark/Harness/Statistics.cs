namespace Kdbus.Benchmark.Harness;

/// <summary>Percentiles by nearest rank, so the result is a value that was measured. The values are sorted in place.</summary>
internal static class Statistics
{
    public static T Median<T>(Span<T> values) where T : IComparable<T> => Percentile(values, 50);

    public static T Percentile<T>(Span<T> values, long percent) where T : IComparable<T>
    {
        values.Sort();
        return values[(int)((values.Length * percent + 99) / 100 - 1)];
    }
}
