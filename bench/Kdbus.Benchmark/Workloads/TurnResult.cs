namespace Kdbus.Benchmark.Workloads;

/// <summary>What was measured while a workload ran once. Times are in microseconds.</summary>
/// <param name="Calls">The calls of all loops.</param>
/// <param name="Elapsed">The time in which they were made.</param>
/// <param name="Median">The median time of a call.</param>
/// <param name="Percentile99">Its 99th percentile.</param>
/// <param name="Longest">The longest that any loop waited for a reply.</param>
/// <param name="Cpu">The user and system time of client, service and broker.</param>
/// <param name="ClientAllocatedBytes">The managed memory that all threads of the client allocated.</param>
/// <param name="ServiceAllocatedBytes">The same for the service.</param>
/// <param name="ClientThreads">The threads of the client process at the end of the turn.</param>
internal readonly record struct TurnResult(
    long Calls,
    double Elapsed,
    double Median,
    double Percentile99,
    double Longest,
    double Cpu,
    long ClientAllocatedBytes,
    long ServiceAllocatedBytes,
    int ClientThreads);
