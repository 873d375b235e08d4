using System.Text.Json;

namespace Kdbus.Broker.Tests;

public sealed class InfoTests : ServedTest
{
    private string Bus => Broker.BusPath;

    [Fact]
    public void Info_ByNameOrId_ShowsTheProcess()
    {
        using var peer = BusConnection.Connect(Bus, new() { Description = "greeter" });
        peer.AcquireName(Service);
        JsonElement info = Inspect.Info(Bus, Service);
        Assert.Equal(("greeter", Environment.ProcessPath), (info.Text("description"), info.Text("executable")));
        Assert.Equal(
            File.ReadAllText("/proc/self/cmdline").Split('\0')[..^1],
            info.GetProperty("command_line").EnumerateArray().Select(word => word.GetString()));
        Assert.Contains($"CapEff:\t{info.Text("cap_effective")}", File.ReadAllLines("/proc/self/status"));
        Assert.Equal($"{info}", $"{Inspect.Info(Bus, peer.Id.Value)}");
        Assert.Contains($"pid\t{Environment.ProcessId}", Inspect.Text(Bus, "info", $"{peer.Id}").Split('\n'));
    }

    [Fact]
    public void Info_OfAPeerWithControlCharacters_EscapesThem()
    {
        const string Label = "a\e[2J\n\tb";
        using var peer = BusConnection.Connect(Bus, new() { FakeSecurityLabel = Label });
        string[] lines = Inspect.Text(Bus, "info", $"{peer.Id}").Split('\n');
        Assert.Contains("security_label\t" + @"a\u001b[2J\u000a\u0009b", lines);
        Assert.Contains("faked_identity\tyes", lines);
        Assert.Equal(Label, Inspect.Info(Bus, peer.Id).Text("security_label"));
    }

    [Fact]
    public void Info_OfPeersWithALane_CountsEachMessageOnceAndLeavesItOpen()
    {
        using BusConnection sender = Broker.Connect(), receiver = Broker.Connect();
        int sent = Inspect.OpenLane(Bus, sender, receiver);
        long byBroker = Inspect.Info(Bus, sender.Id).Number("sent_messages");
        for (int i = 0; i < 400; i++, sent++)
            sender.Send(receiver.Id, new byte[64]);
        Assert.InRange(Inspect.Info(Bus, receiver.Id).Number("queue_percent"), 75, 90);
        AssertCounts(lanes: 1);

        receiver.Dispose();
        AssertCounts(lanes: 0);

        void AssertCounts(int lanes)
        {
            JsonElement info = Inspect.Info(Bus, sender.Id);
            string[] keys = ["lanes", "sent_messages", "sent_bytes", "lane_sent_messages", "lane_sent_bytes"];
            long byLane = sent - byBroker;
            Assert.Equal([lanes, byBroker, 64 * byBroker, byLane, 64 * byLane], keys.Select(key => info.Number(key)));
        }
    }

    [Fact]
    public void Info_OfASocketPeerThatDoesNotRead_ShowsItsQueue()
    {
        using DBusPeer sender = new(Bus), idle = new(Bus);
        for (int i = 0; i < 60; i++)
        {
            sender.Send(DBusBytes.Call(idle.Name, "Echo", new string('x', 100_000)));
            sender.Ask("GetId");
        }
        Assert.InRange(Inspect.Info(Bus, sender.Name).Number("sent_bytes"), 6_000_000, 6_030_000);
        Assert.InRange(Inspect.Info(Bus, idle.Name).Number("queued_bytes"), 1_000_000, 6_020_000);
    }

    [Theory]
    [InlineData("org.example.Nobody", "Cannot look up org.example.Nobody")]
    [InlineData(":1.999", "Cannot look up :1.999")]
    [InlineData("org.freedesktop.DBus", "the bus itself")]
    [InlineData("no name", "neither a well-known name nor an ID")]
    public void Info_OfNoPeer_SaysWhyInOneLine(string peer, string cause) => Inspect.AssertFails(cause, Bus, "info", peer);
}
