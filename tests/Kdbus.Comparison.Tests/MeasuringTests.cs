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
    public void PayloadPattern_WrongPayload_FailsTheCheck()
    {
        PayloadPattern client = new(), service = new();
        byte[] stale = new byte[64], payload = new byte[64];
        client.WriteNext(stale);
        service.CheckNext(stale);
        client.WriteNext(payload);
        service.CheckNext(payload);
        client.CheckEcho(payload);

        byte[][] wrong = [stale, [], payload[..56], [.. payload, 0], [.. payload[..63], 0xFF]];
        Assert.All(wrong, reply => Assert.Throws<IOException>(() => client.CheckEcho(reply)));
        Assert.Throws<IOException>(() => service.CheckNext(payload));
    }

    [Fact]
    public void InTurns_WithAWarmUp_AlternatesAndDropsTheFirstRound()
    {
        int next = 0;

        Assert.Equal([[2, 4], [3, 5]], Timing.InTurns<int>([() => next++, () => next++], new Rounds(WarmUp: 1, Timed: 2)));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task SocketBaseline_BatchesAndLargeCalls_ReachTheServiceInOrder(bool spin)
    {
        UnixSocket.CreatePair(blocking: true, out Descriptor near, out Descriptor far).OrThrow("make a socket pair");
        Task serving = Task.Run(() =>
        {
            using var socket = new StreamSocket(far);
            SocketBaseline.Serve(socket.WithSpin(spin));
        });
        using (var socket = new StreamSocket(near))
        {
            var client = new SocketBaseline(socket.WithSpin(spin));
            Assert.Equal(5000, client.Send(5000));
            client.Call(1 << 20);
            client.Call();

            // A second client starts its numbers again, which the service must notice.
            new SocketBaseline(socket).Send(1);
        }

        IOException error = await Assert.ThrowsAsync<IOException>(() => serving);
        Assert.Equal("The 64 bytes of message 5003 are not what was sent.", error.Message);
    }

    [Fact]
    public void InstalledPrograms_MissingProgram_NamesItAndTheRemedy() => Assert.Equal(
        "no-such-bus is not on the PATH. To install it: packaging/install-prerequisites bench",
        Assert.Throws<FileNotFoundException>(() => InstalledPrograms.Find("no-such-bus")).Message);

    [Fact]
    public void RunningContender_BusThatFails_ReportsWhatItSaid()
    {
        using var workspace = new Workspace("unused");
        var contender = new DBusContender(
            "Broken", _ => workspace.StartBus(Path.Combine(workspace.Folder, "bus"), ["sh", "-c", "echo no luck >&2"]));

        Assert.Equal(
            "Broken: The bus did not start.\nno luck",
            Assert.Throws<IOException>(() => new RunningContender(contender, workspace)).Message);
    }
}
