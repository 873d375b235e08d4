using Kdbus.Benchmark.Workloads;

namespace Kdbus.Benchmark.Shapes;

/// <summary>Figures whose workloads take turns in one run, so that they can be divided by each other.</summary>
internal sealed class ShapeGroup(Rounds rounds, int turnMilliseconds)
{
    private readonly List<Definition> _figures = [];

    public IEnumerable<string> Keys => _figures.Select(figure => figure.Key);

    /// <summary>Adds <c>SHAPE_METRIC</c> for each metric.</summary>
    public ShapeGroup Count(string shape, Workload workload, params Metric[] metrics)
    {
        _figures.AddRange(metrics.Select(metric => new Definition($"{shape}_{metric.Name}", metric, workload)));
        return this;
    }

    /// <summary>Adds <c>SHAPE_METRIC_us</c>, <c>SHAPE_RIVAL_METRIC_us</c> and <c>SHAPE_METRIC_ratio</c> for each.</summary>
    public ShapeGroup Compare(string shape, Workload ours, (string Name, Workload Workload) rival, params Metric[] metrics)
    {
        foreach (Metric metric in metrics)
        {
            _figures.Add(new($"{shape}_{metric.Name}_us", metric, ours));
            _figures.Add(new($"{shape}_{rival.Name}_{metric.Name}_us", metric, rival.Workload));
            Divide($"{shape}_{metric.Name}_ratio", metric, ours, rival.Workload);
        }
        return this;
    }

    public ShapeGroup CompareWithSockets(string shape, Workload ours, params Metric[] metrics) =>
        Compare(shape, ours, ("socket", ours.OnSockets), metrics);

    public ShapeGroup Divide(string key, Metric metric, Workload dividend, Workload divisor)
    {
        _figures.Add(new(key, metric, dividend, divisor));
        return this;
    }

    /// <summary>Measures the selected figures, and starts only the workloads that they need.</summary>
    public List<Figure> Measure(Selection selection)
    {
        List<Definition> figures = _figures.FindAll(figure => selection.Includes(figure.Key));
        Workload[] workloads = [.. figures.SelectMany(figure => figure.Workloads).Distinct()];
        using var processes = new DisposableStack();
        Func<TurnResult>[] takeTurn = Array.ConvertAll<Workload, Func<TurnResult>>(workloads, workload =>
        {
            RunningWorkload running = processes.Add(new RunningWorkload(workload));
            return () => running.TakeTurn(TimeSpan.FromMilliseconds(turnMilliseconds));
        });
        TurnResult[][] turns = Timing.InTurns(takeTurn, selection.IsQuick ? Rounds.Quick : rounds);
        return figures.ConvertAll(figure => figure.From(workload => turns[Array.IndexOf(workloads, workload)]));
    }

    private sealed record Definition(string Key, Metric Metric, Workload Workload, Workload? Divisor = null)
    {
        public Workload[] Workloads => Divisor is Workload divisor ? [Workload, divisor] : [Workload];

        public Figure From(Func<Workload, TurnResult[]> turnsOf) =>
            new(Key, Metric.Of(turnsOf(Workload)) / (Divisor is Workload divisor ? Metric.Of(turnsOf(divisor)) : 1));
    }
}
