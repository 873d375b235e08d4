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
        double cpu = turns.Sum(turn => turn.Cpu) / calls.Length;
        return new Figures(Statistics.Median<float>(calls), Statistics.Percentile<float>(calls, 99), cpu, calls.Length);
    }
}
