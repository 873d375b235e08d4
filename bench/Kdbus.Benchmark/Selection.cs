namespace Kdbus.Benchmark;

/// <summary>Which figures to measure, and how carefully.</summary>
/// <param name="Filter">The text that their keys must contain.</param>
/// <param name="IsQuick">Whether one sample of each is enough.</param>
internal readonly record struct Selection(string Filter, bool IsQuick)
{
    public bool Includes(string key) => key.Contains(Filter, StringComparison.Ordinal);
}
