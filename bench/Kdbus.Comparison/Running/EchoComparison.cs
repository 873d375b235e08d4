using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Reporting;

namespace Kdbus.Comparison.Running;

/// <summary>Times an echo call on every contender, with every payload size.</summary>
internal static class EchoComparison
{
    public static Results Run(Schedule schedule, string kdbusPath, CancellationToken stop)
    {
        using var workspaces = new DisposableStack();
        List<RunningContender> started = [];
        foreach (Contender contender in Lineup.All)
        {
            stop.ThrowIfCancellationRequested();
            started.Add(new RunningContender(contender, workspaces.Add(new Workspace(kdbusPath))));
        }

        (RunningContender Running, int Size)[] cells =
            [.. from size in Schedule.Sizes from running in started select (running, size)];
        foreach ((RunningContender running, int size) in cells)
            Take(running, new Turn(size, schedule.JitWarmUp, MinCalls: 1));

        TurnOutcome[][] outcomes = Timing.InTurns(
            Array.ConvertAll(cells, cell => (Func<TurnOutcome>)(() => TakeTimed(cell.Running, cell.Size))),
            new Rounds(WarmUp: 0, schedule.Rounds));
        return new Results(Lineup.All, Schedule.Sizes, cells.Zip(outcomes).ToDictionary(
            pair => (pair.First.Running.Contender, pair.First.Size), pair => Figures.Of(pair.Second)));

        TurnOutcome TakeTimed(RunningContender running, int size)
        {
            Take(running, new Turn(size, schedule.LeadIn, MinCalls: 1));
            return Take(running, new Turn(size, schedule.Turn, schedule.MinCalls));
        }

        TurnOutcome Take(RunningContender running, Turn turn)
        {
            stop.ThrowIfCancellationRequested();
            return running.Take(turn);
        }
    }
}
