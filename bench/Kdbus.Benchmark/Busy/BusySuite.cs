using Kdbus.Benchmark.Shapes;
using Kdbus.Benchmark.Workloads;

namespace Kdbus.Benchmark.Busy;

/// <summary>The figures of <c>kdbus bench --busy</c>: default options beside polling off, while CPU time is scarce.</summary>
internal static class BusySuite
{
    // A whole number of a quota's periods, so that every turn gets the same CPU time.
    private const int TurnMilliseconds = 300;

    private static readonly (string Name, Workload Workload)[] Shapes =
    [
        ("blocking", CallShapes.Blocking),
        ("awaited", CallShapes.Awaited),
        ("clients32", CallShapes.Blocking with { Connections = 32 }),
        ("routed", CallShapes.Blocking with { HasLanesOff = true }),
        ("computing", CallShapes.Blocking with { HandlerTime = TimeSpan.FromMicroseconds(30) }),
    ];

    public static ShapeGroup GroupOf(BusySetting setting)
    {
        var group = new ShapeGroup(new Rounds(WarmUp: 0, Timed: 5), TurnMilliseconds);
        foreach ((string name, Workload workload) in Shapes)
        {
            group.Compare(
                $"busy_{setting.Name}_{name}",
                workload,
                ("nospin", workload with { HasSpinOff = true }),
                [Metric.Mean, Metric.Percentile99, Metric.Longest]);
        }
        return group;
    }

    /// <summary>Measures in one setting. If the system does not permit that setting, says so and returns no figures.</summary>
    public static List<Figure> Measure(BusySetting setting, Selection selection, Action<string> warn)
    {
        ShapeGroup group = GroupOf(setting);
        if (!group.Keys.Any(selection.Includes))
            return [];
        using IDisposable? scarcity = TryImpose(setting, warn);
        return scarcity is null ? [] : group.Measure(selection);
    }

    private static IDisposable? TryImpose(BusySetting setting, Action<string> warn)
    {
        try
        {
            return setting.Impose();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            warn($"Cannot set up {setting.Name}, so its figures are left out: {error.Message}");
            return null;
        }
    }
}
