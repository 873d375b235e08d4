namespace Kdbus.Benchmark.Busy;

/// <summary>A way to make CPU time scarce.</summary>
/// <param name="Name">Its name on the command line and in keys.</param>
/// <param name="Impose">Applies it to all processes that this thread starts, until the result is disposed.</param>
internal sealed record BusySetting(string Name, Func<IDisposable> Impose)
{
    public static BusySetting[] All { get; } =
    [
        new("contended", () => new CpuHogs(2 * Environment.ProcessorCount)),
        new("onecore", () => new OneCore()),
        new("quota50", () => new CpuQuota(CpuCgroup.OfThisProcess(), percent: 50)),
        new("quota150", () => new CpuQuota(CpuCgroup.OfThisProcess(), percent: 150)),
    ];
}
