namespace Kdbus.Tests.Differential;

/// <summary>How a program is played.</summary>
internal sealed record Settings(ConnectOptions Options)
{
    public static Settings LanesOff { get; } = new(new ConnectOptions { Lanes = false });

    public static Settings LanesOn { get; } = new(new ConnectOptions { Lanes = true });

    /// <summary>The timeout of calls that are meant to time out.</summary>
    public TimeSpan ShortTimeout { get; init; } = TimeSpan.FromMilliseconds(3);

    /// <summary>How long a call that has its outcome may take to return. Only a faulty play waits it out.</summary>
    public TimeSpan Patience { get; init; } = TimeSpan.FromSeconds(10);
}

/// <summary>What one step noted, whether it sent anything by each way, and whether it parked a lane.</summary>
internal sealed record PlayedStep(Step Step, List<string> Notes, bool UsedBroker, bool UsedLane, bool ParkedLane);

internal static class Player
{
    public const string Hung = "hung";

    /// <summary>Plays a program on a new bus. Given an earlier play, it stops after the first step that differs.</summary>
    public static List<PlayedStep> Play(IReadOnlyList<Step> program, Settings settings, List<PlayedStep> expected = null)
    {
        while (true)
        {
            using var world = new World(settings);
            List<PlayedStep> played = PlayIn(world, program, expected);
            if (!world.TimeoutWasTooShort)
                return played;
            settings = settings with { ShortTimeout = 4 * settings.ShortTimeout };
            Assert.True(settings.ShortTimeout < World.HangLimit, "Calls time out unsent, however long their timeout.");
        }
    }

    private static List<PlayedStep> PlayIn(World world, IReadOnlyList<Step> program, List<PlayedStep> expected)
    {
        using var watchdog = new CancellationTokenSource();
        using CancellationTokenRegistration rescue = watchdog.Token.Register(world.DisconnectAll);
        List<PlayedStep> played = [];
        Sent before = default;
        foreach (Step step in program.Take(expected?.Count ?? program.Count))
        {
            List<string> expectedNotes = expected?[played.Count].Notes;
            int parkedBefore = world.LanesParked;
            watchdog.CancelAfter(World.HangLimit);
            List<string> notes = world.Play(step, expectedNotes);
            Sent after = world.Traffic.SentByAll();
            bool hasHung = watchdog.IsCancellationRequested;
            played.Add(new(
                step, hasHung ? [Hung] : notes, after.ByBroker > before.ByBroker, after.ByLane > before.ByLane,
                world.LanesParked > parkedBefore));
            before = after;
            if (hasHung || world.TimeoutWasTooShort || expectedNotes?.SequenceEqual(notes) == false)
                break;
        }
        return played;
    }
}
