using System.Text.Json;

namespace Kdbus.Broker.Tests;

public sealed class ListTests : ServedTest
{
    private string Bus => Broker.BusPath;

    [Fact]
    public void List_InAPipe_PrintsOneExactLineForEachPeer()
    {
        using BusConnection owner = Broker.Connect(Service), waiter = Broker.Connect();
        waiter.AcquireName(Service, NameFlags.Queue);
        for (int i = 0; i < 32; i++)
            waiter.Send(owner.Id, "unread");

        string[][] rows = [.. Inspect.Text(Bus, "list").Split('\n').Select(line => line.Split('\t'))];
        Assert.Equal([$"{owner.Id}", $"{waiter.Id}"], rows.Select(row => row[0]));
        string process = File.ReadAllText("/proc/self/comm").TrimEnd('\n');
        Assert.Equal(["native", $"{Environment.ProcessId}", process, Environment.UserName, "32"], rows[0][1..6]);
        Assert.Equal(["12", Service], rows[0][7..]);
        Assert.Equal(["0", "0", "0", $"{Service}(waiting)"], rows[1][5..]);

        owner.Next().Dispose();
        Assert.Equal(31, Inspect.Json(Bus, "list")[0].Number("queued_messages"));
    }

    [Fact]
    public void List_OfMorePeersThanAPage_HasEachOnceAndInOrder()
    {
        DBusPeer[] peers = [.. Enumerable.Range(0, SurveyHeader.MaxPeers + 3).Select(_ => new DBusPeer(Bus))];
        Assert.Equal(peers.Select(peer => peer.Name), Inspect.Json(Bus, "list").Select(peer => peer.Text("id")));
    }

    [Fact]
    public void List_OnACustomEndpoint_ShowsOnlyWhatItMaySeeAndNoStatistics()
    {
        using var endpoint = CustomEndpoint.Create("sandbox", Bus);
        endpoint.SetPolicy(new NamePolicy(Service, PolicyGrant.World(AccessLevel.See)));
        using BusConnection seen = Broker.Connect(Service), hidden = Broker.Connect("org.example.Hidden");
        seen.AcquireName("org.example.Second");

        JsonElement only = Assert.Single(Inspect.Json(endpoint.EndpointPath, "list"));
        Assert.Equal([Service], only.GetProperty("names").EnumerateArray().Select(name => name.Text("name")));
        Assert.Equal(JsonValueKind.Null, only.GetProperty("queued_bytes").ValueKind);
        Inspect.AssertFails("Cannot look up", endpoint.EndpointPath, "info", $"{hidden.Id}");
        Inspect.AssertFails("statistics are for its owner", endpoint.EndpointPath, "top");

        seen.Send(hidden.Id, "counted");
        using var confined = BusConnection.Connect(endpoint.EndpointPath);
        var expected =
            new SurveyRecord { Id = seen.Id, HelloFlags = HelloFlags.AcceptDescriptors, Transport = PeerTransport.Native };
        Assert.Equal([expected], confined.TakeSurvey().Peers);
    }

    [RootFact]
    public void List_ByAnotherUser_WorksWithoutStatistics()
    {
        using BusConnection owner = Broker.Connect(Service);
        string[] row = TestProcess.OutputOf(
            [.. RootOnly.AsOtherUser(), Scratch.Copy(BrokerProcess.Executable), "list", "--bus", Bus]).Split('\t');
        Assert.Equal(["root", "-", "-", "-", Service], row[4..]);
    }

    [Fact]
    public void List_WithoutABus_SaysSoInOneLine() => Inspect.AssertFails(Scratch["none"], Scratch["none"], "list");
}

public sealed class ListTransportTests : IoctlTest
{
    [Fact]
    public void List_NamesTheTransportAndProcessOfEachPeer()
    {
        (ConnectionId raw, BusConnection native) = (Hello(), Native());
        using var socket = new DBusPeer(BusPath);
        JsonElement[] peers = Inspect.Json(BusPath, "list");
        Assert.Equal(
            [($"{raw}", "ioctl"), ($"{native.Id}", "native"), (socket.Name, "dbus")],
            peers.Select(peer => (peer.Text("id"), peer.Text("transport"))));
        Assert.Equal([false, true, true], peers.Select(peer => peer.Number("pid") == Environment.ProcessId));
    }
}

public sealed class ListDaemonTests : DaemonTest
{
    [Fact]
    public void Tools_OnADaemon_ShowActivatorsAndWhoWasDeniedAndLeft()
    {
        WriteService("Exec=/bin/true");
        Configure("""
            <policy context="default"><deny own="a.c"/><deny send_path="/org/freedesktop/DBus" send_member="ListNames"/></policy>
            """);
        Start();
        Assert.Contains("AccessDenied", Call("RequestName", "string:a.c", "uint32:0"));
        Assert.Contains("AccessDenied", Call("ListNames"));

        JsonElement update = Inspect.Json(Address, "top", "--count", "1", "--interval", "0.1").Single();
        Assert.Equal(2, update.Number("denied"));
        Assert.Equal(
            [("dbus", 1L, Environment.UserName), ("dbus", 1L, Environment.UserName)],
            update.GetProperty("peers").EnumerateArray().Where(peer => peer.GetProperty("gone").GetBoolean())
                .Select(peer => (peer.Text("transport"), peer.Number("denied"), peer.Text("user"))));
        Assert.Matches(@"^:1\.\d+\tbroker\t.*\ta\.b\(activator\)$", Inspect.Text(Address, "list"));
    }
}
