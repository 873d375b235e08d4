namespace Kdbus.Comparison.Tests;

public class MeasuringTests
{
    [Theory]
    [InlineData(1, 1, 1)]
    [InlineData(3, 2, 3)]
    [InlineData(99, 50, 99)]
    [InlineData(100, 50, 99)]
    [InlineData(1001, 501, 991)]
    public void Figures_TimesFromOneUpwards_AreTheNearestRanks(int count, double median, double percentile99)
    {
        Figures figures = Figures.Of([new TurnOutcome([.. Enumerable.Range(1, count).Reverse().Select(time => (float)time)], 0)]);

        Assert.Equal((median, percentile99), (figures.Median, figures.Percentile99));
    }

    [Fact]
    public void Figures_SeveralTurns_PoolTheirCallsAndCpuTime() =>
        Assert.Equal(new Figures(2, 9, 10, 4), Figures.Of([new TurnOutcome([9], 25), new TurnOutcome([3, 1, 2], 15)]));

    [Fact]
    public void Pattern_WrongPayload_FailsTheCheck()
    {
        Pattern client = new(), service = new();
        byte[] stale = new byte[64], payload = new byte[64];
        client.WriteRequest(stale);
        service.CheckRequest(stale);
        client.WriteRequest(payload);
        service.CheckRequest(payload);
        client.CheckReply(payload);

        byte[][] wrong = [stale, [], payload[..56], [.. payload, 0], [.. payload[..63], 0xFF]];
        Assert.All(wrong, reply => Assert.Throws<IOException>(() => client.CheckReply(reply)));
        Assert.Throws<IOException>(() => service.CheckRequest(payload));
    }

    [Fact]
    public void Installed_MissingProgram_NamesItAndTheRemedy() => Assert.Equal(
        "no-such-bus is not on the PATH. To install it: packaging/install-prerequisites bench",
        Assert.Throws<FileNotFoundException>(() => Installed.Find("no-such-bus")).Message);

    [Fact]
    public void Entrant_BusThatFails_ReportsWhatItSaid()
    {
        using var stage = new Stage("unused");
        var contender = new DBusContender(
            "Broken", _ => stage.StartBus(Path.Combine(stage.Folder, "bus"), ["sh", "-c", "echo no luck >&2"]));

        Assert.Equal(
            "Broken: The bus did not start.\nno luck", Assert.Throws<IOException>(() => new Entrant(contender, stage)).Message);
    }
}
