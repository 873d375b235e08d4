namespace Kdbus.Benchmark.Probes;

/// <summary>How much longer something takes on a bus with ten times the idle connections, names and match rules.</summary>
internal sealed class GrowthProbes : IDisposable
{
    // Ten times this is just within the default limit for one user.
    private const int FewConnections = 100;
    private const int Turns = 5;
    private const int TurnMilliseconds = 10;

    private CrowdedBus? _small;
    private CrowdedBus? _large;

    /// <summary>Divides the time on the large bus by that on the small one. They take turns, to meet the same noise.</summary>
    public double Ratio(Action<CrowdedBus> operation)
    {
        _small ??= new CrowdedBus(FewConnections);
        _large ??= new CrowdedBus(10 * FewConnections);
        return Statistics.Median<double>([.. Enumerable.Range(0, Turns).Select(_ => TimeOn(_large) / TimeOn(_small))]);

        double TimeOn(CrowdedBus bus) =>
            Timing.MedianMicroseconds(() => operation(bus), TimeSpan.FromMilliseconds(TurnMilliseconds));
    }

    public void Dispose()
    {
        _large?.Dispose();
        _small?.Dispose();
    }
}
