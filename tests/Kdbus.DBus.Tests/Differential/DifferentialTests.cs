namespace Kdbus.DBus.Tests;

/// <summary>Plays the same random scenario on both programs. Every client must get the same messages in the same order.</summary>
public sealed class DifferentialTests
{
    private const int Steps = 200;

    public static TheoryData<int> Seeds { get; } = [.. Enumerable.Range(1, 12)];

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Scenario_OnAnOpenBus_PlaysAsOnDBusDaemon(int seed) => Compare(seed, Bus.Policy(Bus.AllowAll));

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Scenario_UnderARandomPolicy_PlaysAsOnDBusDaemon(int seed) => Compare(-seed, new Dice(seed).Policy());

    private static void Compare(int seed, string policy)
    {
        (List<string> expected, List<string> actual) = (Play(BusProgram.DBusDaemon), Play(BusProgram.Kdbus));
        int step = expected.Zip(actual).TakeWhile(pair => pair.First == pair.Second).Count();
        string history = string.Join('\n', expected[..step]);
        if (step < Steps)
            Assert.Fail($"dbus-daemon: {expected[step]}\nkdbus: {actual[step]}\n{policy}after:\n{history}");

        List<string> Play(BusProgram program)
        {
            using var folder = new Scratch();
            using var bus = new Bus(program, folder, policy);
            var scenario = new Scenario(bus, new Dice(seed + 1000));
            return [.. Enumerable.Range(0, Steps).Select(_ => scenario.Step())];
        }
    }
}
