using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>Who gets a lane, how many, and for how long.</summary>
public class LaneGrantTests : LaneTest
{
    [Fact]
    public void Lane_FromASenderThatDeclinesOrWantsMetadata_IsNotOffered()
    {
        AssertNoLaneIsOffered(Connect(new() { Lanes = false }), Connect(WithLanes));
        AssertNoLaneIsOffered(Connect(WithLanes with { ReceiveMetadata = MetadataKinds.ProcessIds }), Connect(WithLanes));
    }

    [Fact]
    public void Lane_WithAPeerWhoseClockIsShifted_IsNotOffered()
    {
        string[] shifted = ["unshare", "--map-current-user", "--time", "--monotonic=1000", "--kill-child"];
        using var peer = new LanePeer(shifted, AppContext.BaseDirectory, "lanes", Broker.BusPath);
        var receiver = Connect();
        for (int i = 0; i < 200; i++)
            peer.Do($"send {receiver.Id.Value}");

        Assert.Equal(0u, receiver.Lanes.Changes);
    }

    [Fact]
    public void Lane_WhileAMonitorIsAttached_IsOfferedOnlyAfterItLeft()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        using (Connect(new() { Kind = ConnectionKind.Monitor }))
            AssertNoLaneIsOffered(sender, receiver);
        Assert.True(OpenLane(sender, receiver).IsOpen);
    }

    [Fact]
    public void Receiver_AskingForMetadataLater_GetsItWithTheNextMessage()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        OpenLane(sender, receiver);
        receiver.Update(receiveMetadata: MetadataKinds.ProcessIds);
        sender.Send(receiver.Id, "described");

        using var message = receiver.Receive();
        Assert.Equal((ulong)Environment.ProcessId, message.Metadata.ProcessIds?.ProcessId);
    }

    [Fact]
    public void Lanes_AtTheCapOfAConnection_AreOfferedAgainWhenOneEnds()
    {
        Configure(bus => bus.Lanes.IdleAfter = Patience);
        var (hub, latecomer) = (ConnectWithFirstRevision(), Connect(WithLanes));
        BusConnection[] spokes = [.. Enumerable.Range(0, LaneLayout.FirstRevisionSlots).Select(_ => Connect(WithLanes))];
        var lanes = Array.ConvertAll(spokes, spoke => OpenLane(spoke, hub));
        AssertNoLaneIsOffered(latecomer, hub);
        AssertNoLaneIsOffered(hub, latecomer);

        spokes[0].Dispose();
        OpenLane(latecomer, hub);
        Assert.All(lanes[1..], lane => Assert.True(lane.IsOpen));
    }

    [Fact]
    public void Lanes_AtTheCapOfAUser_AreOfferedAgainWhenOneEnds()
    {
        Configure(bus => (bus.Lanes.EndsPerUser, bus.Lanes.IdleAfter) = (3, Patience));
        var (early, sender, receiver) = (Connect(WithLanes), Connect(WithLanes), Connect(WithLanes));
        OpenLane(early, Connect(WithLanes));
        AssertNoLaneIsOffered(sender, receiver);

        early.Dispose();
        Assert.True(OpenLane(sender, receiver).IsOpen);
    }

    [Fact]
    public void Lane_LeftIdle_GivesItsMemoryBackAndCanBeEarnedAgain()
    {
        Configure(bus => bus.Lanes.IdleAfter = TimeSpan.FromMilliseconds(300));
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        string[] rings;
        do
        {
            var lane = OpenLane(sender, receiver);
            rings = [FileMappedAt(lane.OwnMemory.Address), FileMappedAt(lane.PeerMemory.Address)];
        }
        while (rings.Contains(null));

        // The broker and both ends are in this process.
        KeepLookingUntil(() => !MappedRings().Any(mapping => rings.Contains(mapping.Inode)), sender, receiver);
        KeepLookingUntil(() => sender.Lanes.StateOf(0) == LaneState.Free && receiver.Lanes.StateOf(0) == LaneState.Free, sender);
        OpenLane(sender, receiver);

        static string FileMappedAt(nint address) => MappedRings().FirstOrDefault(mapping => mapping.Start == address).Inode;
    }

    [Fact]
    public async Task Call_OutlastingItsIdleLane_GetsItsReply()
    {
        Configure(bus => bus.Lanes.IdleAfter = TimeSpan.FromMilliseconds(300));
        var (caller, callee) = (Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(caller, callee);
        var pending = caller.CallAsync(callee.Id, "slow");
        var call = callee.Receive();
        KeepLookingUntil(() => !lane.IsOpen && callee.Lanes.StateOf(0) == LaneState.Free, callee);
        call.Reply("at last");

        using var reply = await pending;
        Assert.Equal("at last", reply.Text);
    }

    private static IEnumerable<(long Start, string Inode)> MappedRings() => File.ReadLines("/proc/self/maps")
        .Where(line => line.Contains("memfd:kdbus-lane"))
        .Select(line => (Convert.ToInt64(line.Split('-')[0], 16), line.Split(' ')[4]));
}
