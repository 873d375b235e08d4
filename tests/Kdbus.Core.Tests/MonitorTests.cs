namespace Kdbus.Core.Tests;

public sealed class MonitorTests : BusTest
{
    [Fact]
    public void Monitor_OfMixedTraffic_SeesWhatWasAdmittedInTheOrderOfEveryWatcher()
    {
        (Peer stranger, Peer watcher, Peer monitor) = (Connect(Stranger), Watcher(), Monitor());
        Monitor().Close();
        Ok(stranger.Send(Broadcast()));
        NameOwner("a.b");
        Ok(watcher.Send(Broadcast() with { Cookie = 2 }));
        Assert.All([watcher, monitor], peer => Assert.Equal("#1, IdAdd 5, NameAdd a.b 0>5, #2", peer.Drain()));

        Assert.Equal([EPERM, ENXIO], [stranger.Send(To(watcher)), stranger.Send(To(99).AsSignal())]);
        Ok(watcher.Send(To(stranger).AsSignal() with { Cookie = 3 }));
        Assert.Equal(ENOBUFS, watcher.Send(To(Connect(pool: 4096), Vec(4096)) with { Cookie = 4 }));
        Ok(watcher.SendSync(To(stranger).AsCall(5)));
        Ok(watcher.Send(To(stranger).AsCall(6)));
        Ok(stranger.Send(To(watcher).AsReply(5)));
        AdvanceTo(Later);
        Assert.Equal("#3, IdAdd 6, #4, #5, #6, #5, ReplyTimeout 6", monitor.Drain());
    }

    [Fact]
    public void Monitor_ThatIsFullOrDropsACall_AffectsNobodyElse()
    {
        (Peer peer, Peer monitor) = (Connect(), Connect(flags: HelloFlags.Monitor, pool: 4096));
        Ok(peer.Send(To(peer).AsCall()));
        Ok(monitor.TryReceive(ReceiveFlags.Drop));
        Ok(peer.Send(To(peer, Vec(4096)).AsReply()));
        Assert.Equal(("#1, #1", "dropped 1"), (peer.Drain(), monitor.Drain()));
    }

    [Fact]
    public void Monitor_WithoutConsentToDescriptors_GetsMinusOneAndItsOwnMetadata()
    {
        (Peer peer, Peer monitor) = (Connect(), Connect(flags: HelloFlags.Monitor, receive: MetadataKinds.Credentials));
        Ok(peer.Send(To(peer, Pipes(2), Vec(8))));
        (Record original, Record copy) = (peer.Receive(), monitor.Receive());
        Assert.Equal([100, 101, -1, -1], [.. original.Items[0].Ints, .. copy.Items[0].Ints]);
        Assert.Equal([.. original.Types, ItemType.Credentials], copy.Types);
        Assert.Equal(original.Header[1..], copy.Header[1..]);
        Assert.Equal(FakeProcess.Pattern(8), copy.Bytes[^8..]);
    }
}
