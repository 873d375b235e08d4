namespace Kdbus.Tests.Differential;

/// <summary>What a program is mostly about. Each is a test of its own, so that one fault does not hide the others.</summary>
public enum Theme
{
    Messages,
    Calls,
    Retries,
    LateAnswers,
    Names,
    Activators,
    Signals,
    Connections,
    Sandboxes,
    Everything,

    /// <summary>Everything, with large payloads and lanes that have arenas.</summary>
    Arenas,
}

/// <summary>Makes a program by interleaving random episodes. The same theme and seed give the same program.</summary>
internal static class ProgramGenerator
{
    private const int EpisodesPerProgram = 12;
    private const int PercentOfStepsAfterParking = 15;

    public static List<Step> Generate(Theme theme, int seed)
    {
        var dice = new Dice(unchecked((seed * 100) + (int)theme)) { PrefersLargeSizes = theme == Theme.Arenas };
        Func<IEnumerable<Step>>[] kinds = KindsOf(theme, new Episodes(dice));
        List<Step> program = [];
        List<Queue<Step>> running = [];
        int atOnce = dice.Between(1, 3);
        for (int started = 0; started < EpisodesPerProgram || running.Count > 0;)
        {
            for (; running.Count < atOnce && started < EpisodesPerProgram; started++)
                running.Add(new Queue<Step>(dice.OneOf(kinds)()));
            Queue<Step> episode = running[dice.Between(0, running.Count - 1)];
            for (int i = dice.Between(1, 6); i > 0 && episode.TryDequeue(out Step step); i--)
                program.Add(step);
            running.RemoveAll(each => each.Count == 0);
        }
        if (theme == Theme.Arenas)
            program = program.ConvertAll(step => step is EarnLane earn ? earn with { WithArenas = true } : step);
        return [.. WithParking(program, dice), .. Enum.GetValues<Who>().Select(seat => new Drain(seat)), new ReadCounters()];
    }

    private static IEnumerable<Step> WithParking(List<Step> program, Dice dice) =>
        program.SelectMany(step => dice.Percent(PercentOfStepsAfterParking) ? [new Park(dice.Peer()), step] : new[] { step });

    private static Func<IEnumerable<Step>>[] KindsOf(Theme theme, Episodes episodes) => theme switch
    {
        Theme.Messages => [episodes.Messages, episodes.Messages, episodes.Priorities, episodes.Conversation],
        Theme.Calls => [episodes.Call, episodes.Call, episodes.OverlappingCalls, episodes.DroppedCall, episodes.Conversation],
        Theme.Retries => [episodes.Retry, episodes.Retry, episodes.Call],
        Theme.LateAnswers => [episodes.LateAnswer, episodes.LateAnswer, episodes.UpsetCall],
        Theme.Names => [episodes.NameChange, episodes.NameChange, episodes.SecondName, episodes.Call],
        Theme.Activators => [episodes.Activation, episodes.Restart, episodes.Restart, episodes.Messages, episodes.Call],
        Theme.Signals => [episodes.Signals, episodes.Signals, episodes.Messages, episodes.NameChange],
        Theme.Connections => [episodes.Departure, episodes.UnusualPeer, episodes.UpsetCall, episodes.Messages],
        Theme.Sandboxes => [episodes.Sandbox, episodes.Sandbox, episodes.SecondName, episodes.Call],
        _ => [.. Enum.GetValues<Theme>().Where(other => other < Theme.Everything).SelectMany(other => KindsOf(other, episodes))],
    };
}
