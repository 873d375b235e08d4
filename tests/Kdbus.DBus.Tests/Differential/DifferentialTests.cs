namespace Kdbus.DBus.Tests;

/// <summary>Takes the same random steps on both programs. Every client must get the same messages in the same order.</summary>
public sealed class DifferentialTests
{
    private static readonly string Open = Bus.Policy(Bus.AllowAll);

    public static TheoryData<int> Seeds { get; } = [.. Enumerable.Range(1, 10)];

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Scenario_OnAnOpenBus_PlaysAsOnDBusDaemon(int seed) =>
        Compare(Open, 200, bus => new Scenario(bus, new Dice(seed), isMonitored: seed % 2 == 0).Step);

    [Theory]
    [MemberData(nameof(Seeds))]
    [Trait("Promise", "policy/dbus")]
    public void Scenario_UnderARandomPolicy_PlaysAsOnDBusDaemon(int seed) =>
        Compare(new Dice(seed).Policy(), 200, bus => new Scenario(bus, new Dice(seed + 1000), isMonitored: false).Step);

    [Fact]
    public void MatchRules_OfRandomPieces_AreReadAsByDBusDaemon() => Compare(Open, 3000, bus =>
    {
        var dice = new Dice(1);
        Client client = bus.Connect();
        return () =>
        {
            string rule = dice.MatchRuleText();
            if (client.Ask("AddMatch", rule) is not "()" and string error)
                return $"{rule} => {error}";
            string understood = Wire.Show(client.GetTable("Debug.Stats.GetAllMatchRules")[client.Name]);
            return $"{rule} => {understood} {client.Ask("RemoveMatch", rule)}";
        };
    });

    [Fact]
    public void Messages_WithOneByteChanged_AreJudgedAsByDBusDaemon() => Compare(Open, 3000, bus =>
    {
        var dice = new Dice(1);
        (Client receiver, Client sender) = (bus.Connect().Owning(Service), bus.Connect());
        return () =>
        {
            (byte[] message, string change) = dice.DamagedMessage();
            sender.Write(message);
            try
            {
                return $"{change} => {Wire.Show(sender.Drain())} {Wire.Show(receiver.Drain())}";
            }
            catch (EndOfStreamException)
            {
                sender.Dispose();
                sender = bus.Connect();
                return $"{change} => disconnected";
            }
        };
    });

    /// <summary><paramref name="begin"/> gives the function that takes one step and tells its outcome.</summary>
    private static void Compare(string policy, int steps, Func<Bus, Func<string>> begin)
    {
        (string[] expected, string[] actual) = (Play(BusProgram.DBusDaemon), Play(BusProgram.Kdbus));
        int step = expected.Zip(actual).TakeWhile(pair => pair.First == pair.Second).Count();
        string history = string.Join('\n', expected[..step].TakeLast(200));
        if (step < steps)
            Assert.Fail($"dbus-daemon: {expected[step]}\nkdbus: {actual[step]}\n{policy}after:\n{history}");

        string[] Play(BusProgram program)
        {
            using var folder = new Scratch();
            using var bus = new Bus(program, folder, policy);
            Func<string> takeStep = begin(bus);
            return [.. Enumerable.Range(0, steps).Select(_ => takeStep())];
        }
    }
}
