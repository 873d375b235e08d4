using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Running;

namespace Kdbus.Comparison.Reporting;

/// <summary>The figures of one run, for each contender and payload size.</summary>
internal sealed record Results(
    IReadOnlyList<Contender> Contenders, IReadOnlyList<int> Sizes, IReadOnlyDictionary<(Contender, int Size), Figures> Cells);

/// <summary>Microseconds for a call, over all the calls of all rounds.</summary>
internal readonly record struct Figures(double Median, double Percentile99, double Cpu, int Calls)
{
    public static Figures Of(IReadOnlyList<TurnOutcome> turns)
    {
        float[] calls = [.. turns.SelectMany(turn => turn.Calls)];
        Array.Sort(calls);
        double cpu = turns.Sum(turn => turn.Cpu);
        return new Figures(Percentile(calls, 50), Percentile(calls, 99), cpu / calls.Length, calls.Length);
    }

    /// <summary>By nearest rank, so the result is a time that some call took.</summary>
    private static double Percentile(float[] sorted, long percent) => sorted[(sorted.Length * percent + 99) / 100 - 1];
}
