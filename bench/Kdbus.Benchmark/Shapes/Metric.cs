using Kdbus.Benchmark.Workloads;

namespace Kdbus.Benchmark.Shapes;

/// <summary>A way to make one number of a workload's turns, and its name in a key.</summary>
internal sealed record Metric(string Name, Func<TurnResult[], double> Of)
{
    /// <summary>The median time of a call.</summary>
    public static Metric Latency { get; } = new("call", MedianOf(turn => turn.Median));

    /// <summary>The time that passes for each call that any loop completes.</summary>
    public static Metric TimePerCall { get; } = new("call", MedianOf(turn => turn.Elapsed / turn.Calls));

    /// <summary>Like <see cref="TimePerCall"/>, but over all turns together, so that no stall is left out.</summary>
    public static Metric Mean { get; } = new("mean", turns => turns.Sum(turn => turn.Elapsed) / turns.Sum(turn => turn.Calls));

    public static Metric Percentile99 { get; } = new("p99", MedianOf(turn => turn.Percentile99));

    public static Metric Longest { get; } = new("longest", turns => turns.Max(turn => turn.Longest));

    public static Metric Cpu { get; } = new("cpu", MedianOf(turn => turn.Cpu / turn.Calls));

    public static Metric ClientAllocation { get; } =
        new("client_allocated_bytes", MedianOf(turn => (double)turn.ClientAllocatedBytes / turn.Calls));

    public static Metric ServiceAllocation { get; } =
        new("service_allocated_bytes", MedianOf(turn => (double)turn.ServiceAllocatedBytes / turn.Calls));

    public static Metric Threads { get; } = new("threads", turns => turns.Max(turn => turn.ClientThreads));

    private static Func<TurnResult[], double> MedianOf(Func<TurnResult, double> value) =>
        turns => Statistics.Median<double>([.. turns.Select(value)]);
}
