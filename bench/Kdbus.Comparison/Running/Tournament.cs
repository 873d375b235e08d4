using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Reporting;

namespace Kdbus.Comparison.Running;

/// <summary>Has the contenders take turns, so that a machine whose speed drifts treats them alike.</summary>
internal static class Tournament
{
    public static Results Run(Schedule schedule, string kdbusPath, CancellationToken stop)
    {
        if (!File.Exists(kdbusPath))
            throw new FileNotFoundException($"{kdbusPath} does not exist. Build it with make, or name it with --kdbus.");

        var stages = new List<Stage>();
        try
        {
            var entrants = new List<Entrant>();
            foreach (Contender contender in Lineup.All)
            {
                stop.ThrowIfCancellationRequested();
                stages.Add(new Stage(Path.GetFullPath(kdbusPath)));
                entrants.Add(new Entrant(contender, stages[^1]));
            }
            return Play(schedule, entrants, stop);
        }
        finally
        {
            stages.ForEach(stage => stage.Dispose());
        }
    }

    private static Results Play(Schedule schedule, List<Entrant> entrants, CancellationToken stop)
    {
        (Entrant Entrant, int Size)[] slots = [.. from size in Schedule.Sizes from entrant in entrants select (entrant, size)];
        Console.Error.WriteLine("Warming up");
        foreach ((Entrant entrant, int size) in slots)
            Take(entrant, new Turn(size, schedule.JitWarmUp, MinCalls: 1));

        var outcomes = slots.ToDictionary(slot => slot, _ => new List<TurnOutcome>());
        for (int round = 1; round <= schedule.Rounds; round++)
        {
            Console.Error.WriteLine($"Round {round} of {schedule.Rounds}");
            foreach ((Entrant entrant, int size) in slots)
            {
                Take(entrant, new Turn(size, schedule.LeadIn, MinCalls: 1));
                outcomes[(entrant, size)].Add(Take(entrant, new Turn(size, schedule.Turn, schedule.MinCalls)));
            }
        }
        return new Results(Lineup.All, Schedule.Sizes, outcomes.ToDictionary(
            pair => (pair.Key.Entrant.Contender, pair.Key.Size), pair => Figures.Of(pair.Value)));

        TurnOutcome Take(Entrant entrant, Turn turn)
        {
            stop.ThrowIfCancellationRequested();
            return entrant.Take(turn);
        }
    }
}
