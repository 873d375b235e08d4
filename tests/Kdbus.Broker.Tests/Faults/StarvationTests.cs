namespace Kdbus.Broker.Tests.Faults;

/// <summary>The broker has nowhere to log.</summary>
public sealed class StarvationTests : IDisposable
{
    private readonly Scratch _scratch = new();

    private string Domain => _scratch["domain"];

    private string Bus => DomainLocation.UserBusIn(Domain);

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("exec \"$@\" 2>&-")]
    [InlineData("exec \"$@\" <&- >&- 2>&-")]
    [InlineData("exec \"$@\" 2>/dev/full")]
    [InlineData("mkfifo $0; exec \"$@\" 3<>$0 2>$0 3<&-")]
    public void Log_ClosedOrBroken_CostsOnlyTheLines(string script)
    {
        using TestProcess broker = Serve(script);

        Provoke(20);

        broker.AssertRests();
        AssertServesAndStops(broker);
    }

    [Fact]
    public void Log_Stalled_HoldsUpNobodyAndAccountsForEveryLineLater()
    {
        const int Lines = 1500;
        TestProcess.OutputOf("mkfifo", _scratch["log"]);
        Files.Open(Files.WorkingDirectory, _scratch["log"], OpenFlags.ReadWrite | OpenFlags.NonBlocking, out Descriptor pipe);
        using TestProcess broker = Serve("exec \"$@\" 2>$0");
        Patience.Until(() => pipe.Read(new byte[4096]).Count > 0, "it has said that it is serving");
        while (!pipe.Write("\n"u8).Failed)
        {
        }

        Provoke(Lines);
        broker.AssertRests();

        using var reader = new TestProcess("sh", "-c", "exec grep --line-buffered . $0 >&2", _scratch["log"]);
        Patience.Until(() => reader.Log.Split('\n').Sum(LinesBehind) == Lines, "each line is written or counted");
        pipe.Close();
        AssertServesAndStops(broker);

        static int LinesBehind(string line) =>
            line.Contains("left out") ? int.Parse(line.Split(' ')[1], null) : line.Contains("Dropped") ? 1 : 0;
    }

    private TestProcess Serve(string script)
    {
        var broker = new TestProcess("sh", "-c", script, _scratch["log"], BrokerProcess.Executable, "serve", "--domain", Domain);
        Patience.Until(() => Path.Exists(Bus) || broker.HasExited, "it serves");
        return broker;
    }

    /// <summary>Gives the broker lines to log.</summary>
    private void Provoke(int lines)
    {
        for (int line = 0; line < lines; line++)
        {
            using var client = new RawSocket(Bus);
            client.Write("rubbish"u8);
            client.WaitForEnd();
        }
    }

    private void AssertServesAndStops(TestProcess broker)
    {
        using (var client = new DBusPeer(Bus))
            Assert.Equal("", client.Ask("GetId").Error);
        broker.Signal(UnixSignal.Terminate);
        Assert.Equal(0, broker.WaitForExit());
    }
}
