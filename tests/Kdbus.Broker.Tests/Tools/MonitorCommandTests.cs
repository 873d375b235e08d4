using System.Text.Json;
using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

public sealed class MonitorCommandTests : TalkTest
{
    [Fact]
    public void Monitor_ShowsRawAndDBusTrafficAndNotifications()
    {
        using BusConnection native = Broker.Connect();
        using var socket = new DBusPeer(Broker.BusPath);
        using TestProcess monitor = StartMonitor("--count", "5");
        native.AcquireName(Service);
        native.Publish("new\ns", "\e[2J" + new string('x', 100));
        uint serial = socket.Send(DBusBytes.Call(Service, "Ping", "a\nb"));
        using (Message call = native.Next())
            call.Reply(DBusBytes.Parse(call.Payload).Answer("pong").ToArray());
        native.Send(native.Id, "junk", new() { PayloadType = PayloadType.DBus });

        Assert.Equal($"name-added {Service} to {native.Id}", NextLine(monitor));
        Assert.Equal(
            $"""signal {native.Id} -> * #1 topic="new\ns" 104 bytes "\033[2J{new string('x', 60)}"...""", NextLine(monitor));
        Assert.Equal($"call {socket.Name} -> {Service} #{serial} /org/example {Interface} Ping s \"a\\nb\"", NextLine(monitor));
        Assert.Matches($"^reply {native.Id} -> {socket.Name} re #{serial} .*s \"pong\"$", NextLine(monitor));
        Assert.Contains("4 bytes \"junk\" (not valid D-Bus: ", NextLine(monitor));
        Assert.Equal(0, monitor.WaitForExit());
    }

    [Fact]
    public void Monitor_ShowsAStreamOpenAndCloseButNotItsSamples()
    {
        using BusConnection bus = Broker.Connect();
        using TestProcess monitor = StartMonitor("--count", "2");
        using (StreamPublisher publisher = bus.CreatePublisher(Service, new() { MaxSampleSize = 64 }))
            publisher.Publish("unseen"u8);

        Assert.Equal($"stream-opened {bus.Id} stream {Service}", NextLine(monitor));
        Assert.Equal($"stream-closed {bus.Id} stream {Service}", NextLine(monitor));
    }

    [Fact]
    public void Monitor_OfAName_FollowsItsOwner()
    {
        using BusConnection first = Broker.Connect(Service), second = Broker.Connect(), other = Broker.Connect();
        using TestProcess monitor = StartMonitor(Service, "--json");
        other.Send(second.Id, "hidden");
        other.Send(first.Id, "to first");
        first.ReleaseName(Service);
        second.AcquireName(Service);
        first.Send(other.Id, "hidden");
        second.Send(other.Id, "from second");
        Assert.Equal("to first", NextJson(monitor, "text"));
        Assert.Equal(($"{first.Id}", $"{second.Id}"), (NextJson(monitor, "from"), NextJson(monitor, "to")));
        Assert.Equal("from second", NextJson(monitor, "text"));
    }

    [Fact]
    public void Monitor_WithRules_ShowsWhatPassesAnyOfThem()
    {
        using DBusPeer owner = new(Broker.BusPath), other = new(Broker.BusPath);
        using TestProcess monitor = StartMonitor(
            "--json", "--match", $"sender={Service},arg0=yes", "--match", $"member=NameOwnerChanged,arg0={Service}");
        owner.RequestName(Service);
        other.Send(DBusBytes.Signal("Changed", "yes", "from other"));
        other.Drain();
        owner.Send(DBusBytes.Signal("Changed", "no"));
        owner.Send(DBusBytes.Signal("Changed", "yes"));
        Assert.Equal("name-added", NextJson(monitor, "kind"));
        Assert.Equal("""{"type":"s","data":["yes"]}""", NextJson(monitor, "body"));
    }

    [Fact]
    public void Monitor_FallingBehind_AccountsForEveryMessage()
    {
        const int Sent = 1000;
        using BusConnection sender = Broker.Connect();
        using TestProcess monitor = StartMonitor("--json");
        monitor.WhileStopped(() =>
        {
            for (int i = 0; i < Sent; i++)
                sender.Publish("flood");
        });
        int dropped = int.Parse(NextJson(monitor, "count"), null);
        Assert.InRange(dropped, 1, Sent - 1);
        monitor.WaitForLog($"queue was full: {dropped}");
        for (int cookie = 1; cookie <= Sent - dropped; cookie++)
            Assert.Equal($"{cookie}", NextJson(monitor, "cookie"));
        sender.Publish("flood", "last");
        Assert.Equal("last", NextJson(monitor, "text"));
    }

    [Theory]
    [InlineData((int)UnixSignal.Interrupt)]
    [InlineData((int)UnixSignal.Terminate)]
    public void Capture_AfterASignal_IsDecodedByTsharkWithTrueSenders(int signal)
    {
        using BusConnection native = Broker.Connect();
        using var socket = new DBusPeer(Broker.BusPath);
        using TestProcess monitor = StartMonitor("--pcap", Scratch["bus.pcap"]);
        byte[] misnamed = (DBusBytes.Signal("Native", "one") with { Sender = ":1.999" }).ToArray();
        native.Publish(Signal.OfDBusMessage(misnamed), misnamed);
        native.Publish("raw", "not D-Bus");
        socket.Send(DBusBytes.Signal("Large", "two", new string('x', 1 << 20)) with { Destination = $"{native.Id}" });
        native.Next().Dispose();
        native.AcquireName(Service);
        monitor.Signal((UnixSignal)signal);
        Assert.Equal(0, monitor.WaitForExit());
        Assert.Contains("not D-Bus: 1", monitor.Log);

        string[] fields = ["dbus.sender", "dbus.member", "dbus.type.string", "_ws.expert"];
        string packets = TestProcess.OutputOf(
            ["tshark", "-nr", Scratch["bus.pcap"], "-Tfields", "-Eoccurrence=f", .. fields.Select(field => $"-e{field}")]);
        Assert.Equal(
            [$"{native.Id}\tNative\tone\t", $"{socket.Name}\tLarge\ttwo\t", $"{DBusBytes.Bus}\tNameOwnerChanged\t{Service}\t"],
            packets.Split('\n'));
        Assert.Equal(Scratch.Mode("600"), File.GetUnixFileMode(Scratch["bus.pcap"]));
    }

    [Theory]
    [InlineData("NO_COLOR=", true)]
    [InlineData("NO_COLOR=1", false)]
    public void Monitor_OnTerminal_HasColumnsAndHonoursNoColor(string variable, bool hasColor)
    {
        using BusConnection sender = Broker.Connect();
        using var monitor = new TestProcess([variable, .. OnTerminal(Tool("monitor", "--count", "1"))]);
        Assert.Contains("kdbus: monitoring ", monitor.ReadLine());
        sender.Publish("topic", "\e[2J");
        string line = monitor.ReadLine();
        Assert.Contains("signal   ", line);
        Assert.Equal(hasColor ? 2 : 0, line.Count(c => c == '\e'));
    }

    [Fact]
    public void Monitor_WhenTheBusEnds_Fails()
    {
        using TestProcess monitor = StartMonitor();
        Broker.Signal(UnixSignal.Terminate);
        Assert.Equal(1, monitor.WaitForExit());
        Assert.Contains("kdbus: Cannot receive", monitor.Log);
    }

    [Theory]
    [InlineData("unknown key", "--match", "colour=red")]
    [InlineData("--count needs", "--count", "0")]
    [InlineData("neither a name", "nodot")]
    [InlineData("cannot share", "--pcap", "-", "--json")]
    [InlineData("/dev/null/x", "--pcap", "/dev/null/x")]
    public void Monitor_BadInput_FailsInOneLine(string cause, params string[] words) =>
        AssertFails(cause, Tool("monitor", words));

    [Fact]
    public void Monitor_WhoseOutputNobodyReads_EndsWhenTold()
    {
        using var talker = new DBusPeer(Broker.BusPath);
        talker.RequestName(Service);
        string pipe = Scratch["pipe"];
        using var monitor = new TestProcess(InShell($"mkfifo {pipe}; exec \"$@\" 1<>{pipe}", Tool("monitor", "--json")));
        monitor.WaitForLog("kdbus: monitoring ");
        talker.Send(DBusBytes.Call(Service, "Take", new string('x', 2_000_000)));
        TestProcess.OutputOf("head", "--bytes=100000", pipe);

        monitor.Signal(UnixSignal.Terminate);

        Assert.Equal(1, monitor.WaitForExit());
        Assert.Contains("Gave up on output that nobody reads", monitor.Log);
    }

    private static string NextLine(TestProcess monitor) => Regex.Replace(monitor.ReadLine(), @"^\d\d:\d\d:\d\d\.\d{6} ", "");

    private static string NextJson(TestProcess monitor, string key) =>
        JsonElement.Parse(monitor.ReadLine()).GetProperty(key).ToString();
}
