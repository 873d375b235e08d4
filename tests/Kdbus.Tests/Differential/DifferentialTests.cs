using Kdbus.Broker.Tests.Faults;
using Xunit.Abstractions;

namespace Kdbus.Tests.Differential;

/// <summary>
/// Lanes must be invisible: a program sees the same outcomes in the same order with them and without. The programs of a theme
/// have consecutive seeds, from KDBUS_SOAK_SEED on. These tests run alone, as lanes open late beside a busy thread pool.
/// </summary>
[Collection(nameof(DifferentialTests))]
[CollectionDefinition(nameof(DifferentialTests), DisableParallelization = true)]
public sealed class DifferentialTests(ITestOutputHelper output)
{
    private static readonly int ProgramsPerTheme = Soak.IsOn ? 300 : 12;
    private static readonly TimeSpan ShrinkingTime = TimeSpan.FromSeconds(Soak.IsOn ? 120 : 15);

    public static TheoryData<Theme> Themes => [.. Enum.GetValues<Theme>()];

    [Theory]
    [MemberData(nameof(Themes))]
    public async Task RandomPrograms_WithLanesOnAndOff_HaveTheSameOutcomes(Theme theme)
    {
        var share = new LaneShare();
        int parkings = 0;
        foreach (int seed in Enumerable.Range(Soak.Seed, ProgramsPerTheme))
        {
            Comparison plays = await Threads.Start(() => AssertAlike(theme, seed, Settings.LanesOff, Settings.LanesOn));
            Assert.DoesNotContain(plays.First, played => played.UsedLane);
            share.Add(plays.Second);
            parkings += plays.Second.Count(played => played.ParkedLane);
        }
        output.WriteLine($"{share}. {parkings} steps parked a lane.");
        Assert.True(share.IsEnough, $"Lanes carried too little. {share}");
        Assert.True(parkings > 0, "No lane was parked.");
    }

    /// <summary>If this fails, the outcome of a step depends on timing, and lanes are not to blame.</summary>
    [Theory]
    [MemberData(nameof(Themes))]
    public async Task RandomPrograms_PlayedTwiceWithoutLanes_HaveTheSameOutcomes(Theme theme)
    {
        foreach (int seed in Enumerable.Range(Soak.Seed, ProgramsPerTheme / 4))
            await Threads.Start(() => AssertAlike(theme, seed, Settings.LanesOff, Settings.LanesOff));
    }

    [Fact]
    public async Task PlantedDifference_InALongProgram_IsFoundAndShrunkToItsStep()
    {
        var refusing = new Settings(Settings.LanesOff.Options with { AcceptDescriptors = false });
        var content = new Content(4097, Shape.TwoParts, Extra.Descriptor, Cookie: 9);
        Step[] noise = [.. Enumerable.Range(1, 30).Select(label => new Send(label, Who.C, new(Who.B), new()))];
        Step[] program = [.. noise, new Send(31, Who.A, new(Who.B, By.Name), content, Form.Awaited), .. noise];

        Comparison shrunk = await Threads.Start(() => new Shrinker(
            Comparison.Of(program, Settings.LanesOff, refusing), Settings.LanesOff, refusing, TimeSpan.MaxValue).Shrink());

        Assert.Equal(
            """
                new Send(31, Who.A, new(Who.B), new(Extra: Extra.Descriptor)), // DIFFERS
            accepting: sent as 1
            refusing: ECOMM
            """,
            shrunk.Explain("accepting", "refusing"));
    }

    [Fact]
    public void Generator_OverTheSeedsOfARun_UsesEveryKindOfStep()
    {
        var used = Enum.GetValues<Theme>()
            .SelectMany(theme => Enumerable.Range(1, ProgramsPerTheme).SelectMany(seed => ProgramGenerator.Generate(theme, seed)))
            .Select(step => step.GetType());
        Assert.Empty(typeof(Step).Assembly.GetTypes().Where(type => type.IsSubclassOf(typeof(Step))).Except(used));
    }

    private static Comparison AssertAlike(Theme theme, int seed, Settings first, Settings second)
    {
        var plays = Comparison.Of(ProgramGenerator.Generate(theme, seed), first, second);
        if (plays.Differs)
        {
            Comparison shrunk = new Shrinker(plays, first, second, ShrinkingTime).Shrink();
            Assert.Fail(
                $"The program {theme} of KDBUS_SOAK_SEED={seed} differs at step {plays.Program.Count}. Shrunk, it is:\n"
                + shrunk.Explain("lanes off", second.Options.Lanes ? "lanes on " : "off again"));
        }
        return plays;
    }
}
