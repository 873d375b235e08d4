namespace Kdbus.Core.Tests;

/// <summary>How buses, endpoints and connections begin, change and end.</summary>
public sealed class LifetimeTests : BusTest
{
    private const MetadataKinds UndefinedKind = (MetadataKinds)(1 << 14);

    [Theory]
    [InlineData("1000-a", 8, 1, None)]
    [InlineData("1000-a", 0, 1, EINVAL)]
    [InlineData("1000-a", 12, 1, EINVAL)]
    [InlineData("1000-a", 8, 0, EINVAL)]
    [InlineData("a", 8, 1, EINVAL)]
    [InlineData("10000-a", 8, 1, EINVAL)]
    [InlineData("2000-a", 8, 1, EINVAL)]
    [InlineData("1000-a/../b", 8, 1, EINVAL)]
    [InlineData(BusName, 8, 1, EEXIST)]
    [InlineData(BusName, 7, 1, EINVAL)]
    public void BusMake_WithArguments_GivesItsErrno(string name, ulong bloomSize, ulong hashes, Errno expected)
    {
        Peer control = OpenControl();
        Assert.Equal(expected, control.MakeBus(name, bloomSize, hashes));
        Assert.Equal(expected == None ? EBADFD : None, control.MakeBus("1000-other"));
    }

    [Fact]
    public void SetUp_WhenTheHostFails_LeavesTheHandleFresh()
    {
        (Peer control, Peer fresh) = (OpenControl(), Open());
        Host.IsExhausted = true;
        Assert.Equal([EIO, EIO, ENOMEM], [control.MakeBus("1000-a"), fresh.MakeEndpoint("1000-a"), fresh.Hello()]);
        Host.IsExhausted = false;
        Assert.Equal([None, None], [control.MakeBus("1000-a"), fresh.Hello()]);
    }

    [Fact]
    public void EndpointMake_WithBadArgumentsOrNoPrivilege_IsRefused()
    {
        CustomEndpoint("1000-e");
        Assert.Equal(EEXIST, Open().MakeEndpoint("1000-e"));
        Assert.Equal(EINVAL, Open().MakeEndpoint("2000-e"));
        Assert.Equal(EPERM, Open(node: "1000-e").MakeEndpoint("1000-f"));
        Peer capable = Open(Stranger, setUp: process => process.Identity = process.Identity with { HasIpcOwner = true });
        Ok(capable.MakeEndpoint("2000-e"));
    }

    [Fact]
    public void Privilege_AfterAChangeOfCredentials_IsAsItWasAtOpen()
    {
        (Peer owner, Peer stranger) = (Open(), Open(Stranger));
        (owner.Process.Identity, stranger.Process.Identity) = (stranger.Process.Identity, owner.Process.Identity);
        Assert.Equal([None, EPERM], [owner.Hello(HelloFlags.Monitor), stranger.Hello(HelloFlags.Monitor)]);
    }

    [Fact]
    public void Hello_Accepted_WritesBackTheBusAndAGreeting()
    {
        Peer peer = Open();
        Ok(peer.Hello(send: (MetadataKinds)Any, receive: (MetadataKinds)Any, items: Grant(AccessLevel.Own)));
        Assert.Equal<ulong>([0, 2, 1, 0, 32], [peer[2], peer[5], peer[6], peer[8], peer[9]]);
        Assert.Equal("00112233445546778899AABBCCDDEEFF", Convert.ToHexString(BytesOf(peer[10], peer[11])));
        Assert.Equal(BytesOf(32, 7, 8, 1), peer.Link.Read(0, 32).ToArray());
        Assert.Equal([None, ENXIO], [peer.Free(0), peer.Free(0)]);
    }

    [Fact]
    public void Hello_WithSeveralFaults_ReportsTheFirstAndLeavesNoTrace()
    {
        CustomEndpoint("1000-e");
        Activator();
        Holder("a.held");
        (Peer watcher, Peer owner, Peer stranger, Peer confined) = (Watcher(), Open(), Open(Stranger), Open(node: "1000-e"));
        Assert.Equal(EINVAL, confined.Hello(HelloFlags.Monitor, pool: 0));
        Assert.Equal(EINVAL, confined.Hello(HelloFlags.Monitor, pool: 4097));
        Assert.Equal(EINVAL, confined.Hello(HelloFlags.Monitor | HelloFlags.Activator, items: Named("a.b")));
        Assert.Equal(EINVAL, confined.Hello(HelloFlags.Monitor, items: Named("a.b")));
        Assert.Equal(EINVAL, stranger.Hello(items: Named("a.b")));
        Assert.Equal(EINVAL, stranger.Hello(HelloFlags.Activator));
        Assert.Equal(EINVAL, stranger.Hello(HelloFlags.PolicyHolder));
        Assert.Equal(EINVAL, stranger.Hello(HelloFlags.PolicyHolder, items: Named("a")));
        Assert.Equal(EOPNOTSUPP, confined.Hello(HelloFlags.Monitor));
        Assert.Equal(EPERM, confined.Hello(HelloFlags.Activator, items: Named("a.b")));
        Assert.Equal(EPERM, stranger.Hello(HelloFlags.Monitor, send: UndefinedKind));
        Assert.Equal(EPERM, stranger.Hello(HelloFlags.PolicyHolder, items: Named("a.b")));
        Assert.Equal(EPERM, stranger.Hello(items: Zeroes(ItemType.Credentials, 64)));
        Assert.Equal(EPERM, stranger.Hello(items: Zeroes(ItemType.ProcessIds, 24)));
        Assert.Equal(EPERM, stranger.Hello(items: Text(ItemType.SecurityLabel, "x")));
        Assert.Equal(EINVAL, owner.Hello(HelloFlags.Activator, send: UndefinedKind, items: Named(Service)));
        Assert.Equal(EINVAL, owner.Hello(receive: UndefinedKind));
        Assert.Equal(EINVAL, owner.Hello(items: Words(ItemType.ProcessIds, 12345, 0, 0)));
        Assert.Equal(ENOMEM, owner.Hello(pool: -4096));
        Assert.Equal(EEXIST, owner.Hello(HelloFlags.Activator, items: [Named(Service), Grant((AccessLevel)3)]));
        Assert.Equal(EINVAL, owner.Hello(HelloFlags.Activator, items: [Named("a.b"), Grant((AccessLevel)3)]));
        Assert.Equal(EINVAL, owner.Hello(HelloFlags.PolicyHolder, items: [Named("a.b"), Named("a.c")]));
        Assert.Equal(EEXIST, owner.Hello(HelloFlags.Activator, items: Named("a.held")));
        Assert.Equal(EEXIST, owner.Hello(HelloFlags.PolicyHolder, items: Named(Service)));
        Assert.Equal("", watcher.Drain());
        Ok(owner.Hello());
        Assert.Equal(watcher.Id + 1, owner.Id);
    }

    [Fact]
    public void Ids_OnAnotherBus_StartAtOne()
    {
        Connect();
        Ok(OpenControl().MakeBus("1000-other"));
        Peer other = Open(bus: "1000-other");
        Ok(other.Hello());
        Assert.Equal(1UL, other.Id);
    }

    [Fact]
    public void Update_ByKindOfConnection_IsLimited()
    {
        RawItem send = Words(ItemType.SendMetadata, Any), receive = Words(ItemType.ReceiveMetadata, Any);
        RawItem badSend = Words(ItemType.SendMetadata, 1 << 14), badReceive = Words(ItemType.ReceiveMetadata, 1 << 14);
        Assert.Equal([None, None, EINVAL, EINVAL, EOPNOTSUPP], TryAll(Connect()));
        Assert.Equal([None, None, EINVAL, EINVAL, EOPNOTSUPP], TryAll(Monitor()));
        Assert.Equal([EOPNOTSUPP, None, EOPNOTSUPP, EINVAL, EOPNOTSUPP], TryAll(Activator()));
        Assert.Equal([EOPNOTSUPP, EOPNOTSUPP, EOPNOTSUPP, EOPNOTSUPP, None], TryAll(Holder("a.b")));
        Assert.Equal(EINVAL, OpenControl().MakeBus("1000-a", items: badSend));

        Errno[] TryAll(Peer peer) =>
            [.. new[] { send, receive, badSend, badReceive, Named("a.c") }.Select(item => peer.Update(item))];
    }

    [Fact]
    public void Update_OfTheReceiveMask_AffectsOnlyLaterMessagesAndOnlyIfItSucceeds()
    {
        Peer peer = Connect();
        RawItem timestamps = Words(ItemType.ReceiveMetadata, 1);
        Assert.Equal(EOPNOTSUPP, peer.Update(timestamps, Named("a.b")));
        Ok(peer.Send(To(peer)));
        Ok(peer.Update(timestamps));
        Ok(peer.Send(To(peer)));
        Assert.Empty(peer.Receive().Types);
        Assert.Equal([ItemType.Timestamp], peer.Receive().Types);
    }

    [Fact]
    public void ByeBye_WithQueuedMessages_IsBusyUntilTheyAreRead()
    {
        (Peer peer, Peer other) = (Connect(), Connect());
        Ok(other.Send(To(peer).AsCall(5)));
        Ok(peer.Send(To(other)));
        Assert.Equal(EBUSY, peer.ByeBye());
        peer.Receive();
        Assert.Equal([None, ECONNRESET, ENXIO], [peer.ByeBye(), peer.ByeBye(), other.Send(To(peer))]);
        Assert.True(peer.Link.IsDisconnected);
        Assert.Equal("#1, ReplyDead 5", other.Drain());
    }

    [Fact]
    public void Close_OfAConnection_AnnouncesNamesThenCallsThenTheId()
    {
        (Peer watcher, Peer leaver) = (Watcher(), NameOwner("a.z"));
        Ok(leaver.Acquire("a.b"));
        Ok(watcher.Send(To(leaver, Pipes(2), Memfd()).AsCall(5)));
        Assert.Equal("IdAdd 2, NameAdd a.z 0>2, NameAdd a.b 0>2", watcher.Drain());
        leaver.Close();
        Assert.Equal("NameRemove a.z 2>0, NameRemove a.b 2>0, ReplyDead 5, IdRemove 2", watcher.Drain());
        Assert.Empty(Host.Files);
    }

    [Fact]
    public void Close_OfAnEndpoint_DisconnectsOnlyItsConnections()
    {
        Peer owner = CustomEndpoint("1000-e");
        (Peer confined, Peer fresh, Peer watcher) = (Connect(node: "1000-e"), Open(node: "1000-e"), Watcher());
        owner.Close();
        Assert.Equal([ECONNRESET, ESHUTDOWN], [confined.TryReceive(), fresh.Hello()]);
        Assert.Equal("IdRemove 1", watcher.Drain());
        Ok(Open().MakeEndpoint("1000-e"));
    }

    [Fact]
    public void Close_OfABusyBus_EndsEverythingOnIt()
    {
        CustomEndpoint("1000-e");
        Peer[] peers = [Watcher(), Activator(), NameOwner(), Monitor(), Holder("a.b"), Connect(node: "1000-e")];
        Ok(peers[0].Acquire(Service, NameFlags.Queue));
        Ok(peers[0].SendSync(To(Service, Pipes(3), Memfd()).AsCall()));
        BusOwner.Close();
        Assert.All(peers, peer => Assert.Equal(ECONNRESET, peer.TryList()));
        Assert.Equal([(1, ECONNRESET)], peers[0].Link.Outcomes);
        Assert.Empty(Host.Files);
        Assert.Empty(Host.Nodes);
        Ok(OpenControl().MakeBus(BusName));
    }
}
