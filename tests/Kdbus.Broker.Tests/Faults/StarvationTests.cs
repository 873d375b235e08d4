using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests.Faults;

/// <summary>The broker has no descriptors left, or nowhere to log.</summary>
public sealed class StarvationTests : IDisposable
{
    private readonly Scratch _scratch = new();

    private string Domain => _scratch["domain"];

    private string Bus => DomainLocation.UserBusIn(Domain);

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Broker_OutOfDescriptors_RestsKeepsItsClientsAndAcceptsAgain()
    {
        using var broker = new BrokerProcess("prlimit", "--nofile=64", BrokerProcess.Executable, "serve", "--domain", Domain);
        using BusConnection sender = broker.Connect(), receiver = broker.Connect();
        using var socket = new DBusPeer(Bus);
        using var master = new AfBusSocket(domainPath: Domain);
        using var file = SealedMemfd.Create("file"u8);
        master.Bind(_scratch["afbus"]);
        master.Listen();
        var before = broker.Holdings;

        List<RawSocket> crowd = [.. Enumerable.Range(0, 80).Select(_ => new RawSocket(Bus))];
        broker.WaitForLog("Cannot accept clients for now: Too many open files");
        crowd.AddRange([new RawSocket(_scratch["afbus"]), new RawSocket($"{Domain}/control")]);

        broker.AssertRests();
        Assert.Throws<BusException>(() => sender.Send(receiver.Id, "refused", new() { Descriptors = [file] }));
        sender.Send(receiver.Id, "plain");
        using (Message message = receiver.Next())
            Assert.Equal("plain", message.Text);
        Assert.Equal("", socket.Ask("GetId").Error);

        crowd.ForEach(client => client.Dispose());
        broker.WaitForHoldings(before);
        broker.AssertServes();
        using var late = new AfBusSocket();
        late.Connect(_scratch["afbus"]);
    }

    [Fact]
    public void Clients_ComingWithEachNumberOfDescriptorsLeft_AreServedOrRefusedAndLeaveNothing()
    {
        using var broker = new BrokerProcess("prlimit", "--nofile=64", BrokerProcess.Executable, "serve", "--domain", Domain);
        var idle = broker.Holdings;
        List<bool> served = [];
        foreach (int left in Enumerable.Range(1, 10))
        {
            RawSocket[] crowd = [.. Enumerable.Range(0, Free() - left).Select(_ => new RawSocket(Bus))];
            foreach (Action visit in new[] { VisitNatively, VisitBySocket, MakeBus })
            {
                Patience.Until(() => Free() == left, $"{left} descriptors are left");
                Exception error = Record.Exception(visit);
                Assert.True(error is null or IOException or BusException && !broker.HasExited, $"{error}\n{broker.Log}");
                served.Add(error is null);
            }
            Array.ForEach(crowd, client => client.Dispose());
            broker.WaitForHoldings(idle);
        }
        Assert.Equal([false, true, true, true], [served[0], .. served[^3..]]);

        // An inherited descriptor may have a number above the limit.
        int Free() => Enumerable.Range(0, 64).Count(number => new FileInfo(broker.Proc($"fd/{number}")).LinkTarget is null);

        void VisitNatively()
        {
            using BusConnection client = broker.Connect("org.example.Visitor", MetadataKinds.All);
            client.Send(client.Id, "hello");
            client.Next().Dispose();
        }

        void VisitBySocket()
        {
            using var client = new DBusPeer(Bus);
            client.Ask("GetConnectionCredentials", client.Name);
        }

        void MakeBus() => OwnedBus.Create("extra", new() { DomainPath = Domain }).Dispose();
    }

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
        // All that one user may cause in a short time.
        const int Lines = 100;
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

    [Theory]
    [InlineData("serve --domain $0 & until [ -S $0/control ]; do sleep 0.01; done; echo $!; wait", "")]
    [InlineData("run -- sh -c 'echo $PPID; ulimit -Sn; read _'", "500")]
    public void Broker_Started_RaisesItsDescriptorLimitButNotItsCommands(string command, string commandsLimit)
    {
        using var shell = new TestProcess(
            $"TMPDIR={_scratch.Root}", "sh", "-c", $"ulimit -Sn 500; \"$1\" {command}", Domain, BrokerProcess.Executable);
        string limits = $"/proc/{shell.ReadLine()}/limits";

        Patience.Until(() => Regex.IsMatch(File.ReadAllText(limits), @"Max open files +(\d+) +\1 "), "the limit is raised");
        if (commandsLimit != "")
            Assert.Equal(commandsLimit, shell.ReadLine());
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
