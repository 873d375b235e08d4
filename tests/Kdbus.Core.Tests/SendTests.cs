namespace Kdbus.Core.Tests;

public sealed class SendTests : BusTest
{
    private const ulong Nobody = 999;

    [Fact]
    public void Send_WithABadHeader_ReportsTheFirstFault()
    {
        Peer peer = Connect();
        Outgoing huge = To(Nobody, Vec(1 << 22));
        Assert.Equal(EFAULT, peer.Run(Command.Send, 0, [0, 0, 0, 0]));
        Assert.Equal(EINVAL, peer.Send(huge with { Flags = (MessageFlags)8 }, 0, CancelFd(Fd.Closed)));
        Assert.Equal(EBADF, peer.Send(huge with { Source = Nobody }, 0, CancelFd(Fd.Closed)));
        Assert.Equal(EINVAL, peer.Send(huge, 0, CancelFd(Fd.Disk)));
        Assert.Equal(EINVAL, peer.Send(To(Any) with { Source = Nobody }));
        Assert.Equal(EINVAL, peer.Send(To(Any) with { PayloadType = 0 }));
        Assert.Equal(EBADMSG, peer.Send(To(Any).AsCall()));
        Assert.Equal(ENOTUNIQ, peer.Send(Broadcast().AsReply()));
        Assert.Equal(EINVAL, peer.Send(huge with { Flags = MessageFlags.Signal | MessageFlags.ExpectReply }));
        Assert.Equal(ENOTUNIQ, peer.Send(huge.AsCall() with { Flags = MessageFlags.Signal | MessageFlags.ExpectReply }));
        Assert.Equal(EINVAL, peer.SendSync(huge));
        Assert.Equal(EINVAL, peer.Send(huge.AsSignal().AsReply()));
        Assert.Equal(EMSGSIZE, peer.Send(huge with { Source = peer.Id, PayloadType = 1 }, 0, CancelFd(Fd.Pipe)));
    }

    [Fact]
    public void Send_WithBadItems_ReportsTheFirstFault()
    {
        Peer peer = Connect();
        RawItem filter = Zeroes(ItemType.BloomFilter, 16), name = Text(ItemType.DestinationName, "a.b");
        (Errno, RawItem[])[] cases =
        [
            (EINVAL, [Vec(1 << 22), Vec(0)]),
            (EINVAL, [Zeroes(ItemType.PayloadVec, 8)]),
            (EINVAL, [Zeroes(ItemType.PayloadMemfd, 16)]),
            (EINVAL, [Memfd(-1, size: 0)]),
            (EBADF, [Vec(1 << 22), Memfd(-1)]),
            (EINVAL, [Zeroes(ItemType.Descriptors, 6)]),
            (EINVAL, [Zeroes(ItemType.BloomFilter, 7)]),
            (EINVAL, [Pipes(1), Pipes(1)]),
            (EINVAL, [filter, filter]),
            (EINVAL, [name, name]),
            (EMSGSIZE, [Vec(1 << 20), Vec((1 << 20) + 1), Pipes(17)]),
            (EMSGSIZE, [Vec(8), Vec(-4)]),
            (EMFILE, [Pipes(17), Vec(1 << 22)]),
            (EFAULT, [Vec(8, FakeProcess.KernelSpace)]),
            (EMSGSIZE, [Memfd(start: Any)]),
            (E2BIG, Many(17, Memfd(Fd.Closed))),
            (EFAULT, [Zeroes(ItemType.BloomFilter, 20)]),
            (EDOM, [Zeroes(ItemType.BloomFilter, 8)]),
            (EDOM, [Zeroes(ItemType.BloomFilter, 24)]),
            (EBADMSG, [Memfd(Fd.Closed), filter]),
            (EBADF, [Memfd(), Memfd(Fd.Closed)]),
            (EMEDIUMTYPE, [Memfd(Fd.Disk), Fds(Fd.Closed)]),
            (ETXTBSY, [Memfd(Fd.Unsealed, size: 4097)]),
            (EFAULT, [Memfd(start: 4000, size: 97)]),
            (EBADF, [Fds(Fd.Pipe, -1), Memfd(Fd.Disk)]),
            (EOPNOTSUPP, [Fds(Fd.Pipe, Fd.Socket)]),
            (ENXIO, [Memfd(start: 4000, size: 96), Vec(8, FakeProcess.Unmapped)]),
        ];
        Assert.All(cases, test => Assert.Equal(test.Item1, peer.Send(To(Nobody, test.Item2))));
        Assert.Equal(EBADMSG, peer.Send(Broadcast(name)));
        Assert.Equal(EBADMSG, peer.Send(To(0) with { Flags = MessageFlags.Signal }));
        Assert.Equal(EDESTADDRREQ, peer.Send(To(0, Fds(Fd.Closed))));
        Assert.Equal(ENOTUNIQ, peer.Send(Broadcast(Fds(Fd.Closed))));
        Assert.Empty(Host.Files);
    }

    [Fact]
    public void Send_ToADestination_ResolvesIt()
    {
        (Peer peer, Peer owner, Peer activator) = (Connect(), NameOwner("a.b"), Activator());
        Assert.All([activator, Monitor(), Holder("a.c")], special => Assert.Equal(ENXIO, peer.Send(To(special))));
        Assert.Equal(ESRCH, peer.Send(To("a.c")));
        Assert.Equal(EREMCHG, peer.Send(To("a.b") with { Destination = peer.Id }));
        Assert.Equal(EADDRNOTAVAIL, peer.Send(To(Service) with { Flags = MessageFlags.NoAutoStart }));
        Ok(peer.Send(To("a.b") with { Destination = owner.Id }));
        Assert.Equal<ulong>([Peer.DefaultPool, 0, 0], [peer[4], peer[5], peer[6]]);
        Ok(peer.Send(To("a.b") with { Flags = MessageFlags.NoAutoStart, Priority = 3, Cookie = 9, PayloadType = 5 }));
        Assert.Equal(0UL, peer.Process.WordAt(Peer.MessageAddress, 4));
        Assert.Equal(owner.Id, owner.Receive().Header[3]);
        Assert.Equal([84, 2, 3, 0, peer.Id, 5, 9, 0], owner.Receive().Header);
    }

    [Fact]
    public void Send_ThatCannotBeDelivered_ReportsTheFirstFault()
    {
        (Peer peer, Peer receiver) = (Connect(), Connect(flags: 0, pool: 4096));
        Assert.Equal(EPERM, Connect(Stranger).Send(To(receiver, Pipes(1))));
        Assert.Equal(ECOMM, peer.Send(To(receiver, Pipes(1), Vec(4096))));
        Assert.Equal(ENOBUFS, peer.Send(To(receiver, Vec(4096, FakeProcess.Unmapped))));
        Assert.Equal(EFAULT, peer.Send(To(receiver, Vec(8, FakeProcess.Unmapped))));
        Clog(receiver);
        Assert.Equal(EXFULL, peer.Send(To(receiver, Vec(8, FakeProcess.Unmapped))));
        Assert.Equal("", receiver.Drain());
    }

    [Fact]
    public void Send_MemfdOrEmptyDescriptorList_NeedsNoConsent()
    {
        Peer peer = Connect(flags: 0);
        Ok(peer.Send(To(peer, Fds(), Memfd())));
        Assert.Equal([ItemType.Descriptors, ItemType.PayloadMemfd], peer.Receive().Types);
        Assert.Equal([Fd.Sealed], peer.Process.Installed);
    }

    [Fact]
    public void Layout_OfVecsNullVecAndMemfd_KeepsTheAlignmentOfTheStream()
    {
        Peer peer = Connect();
        Ok(peer.Send(To(peer, Vec(131075), Vec(5, address: 0), Vec(13), Memfd(start: 8))));
        Record message = peer.Receive();
        Assert.Equal((200UL, 131296), (message.Header[0], message.Bytes.Length));
        Assert.Equal([.. Many(3, ItemType.PayloadOffset), ItemType.PayloadMemfd], message.Types);
        Assert.Equal([131075, 200, 5, Any, 13, 131280, 8, 16, 100], message.Items.SelectMany(item => item.Words));
        Assert.Equal([.. FakeProcess.Pattern(131075), 0, 0, 0, 0, 0, .. FakeProcess.Pattern(13), 0, 0, 0], message.Bytes[200..]);
    }

    [Fact]
    public void Layout_WithMetadata_EndsTheHeaderBeforeThePadding()
    {
        Peer peer = Connect(receive: MetadataKinds.Description, items: Text(ItemType.Description, "me"));
        Ok(peer.Acquire("a.b"));
        Ok(peer.Send(To("a.b", Memfd(size: 11), Vec(2))));
        Record message = peer.Receive();
        Assert.Equal(
            [ItemType.PayloadMemfd, ItemType.PayloadOffset, ItemType.DestinationName, ItemType.Description], message.Types);
        Assert.Equal((179UL, 187UL), (message.Header[0], message.Items[1].Words[1]));
        Assert.Equal([0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 0, 0, 0], message.Bytes[179..]);
        Assert.DoesNotContain((byte)0xAA, message.Bytes);
    }

    [Fact]
    public void Signal_WithAnUnmappedVec_FailsAndCountsNoDrop()
    {
        (Peer sender, Peer watcher) = (Connect(), Watcher());
        Assert.Equal(EFAULT, sender.Send(Broadcast(Vec(8, FakeProcess.Unmapped))));
        Assert.Equal(EFAULT, sender.Send(To(watcher, Vec(8, FakeProcess.Unmapped)).AsSignal()));
        Assert.Equal("", watcher.Drain());
    }

    [Fact]
    public void Signal_ThatDoesNotFit_SucceedsAndIsCounted()
    {
        (Peer sender, Peer small, Peer large) = (Connect(), Connect(pool: 4096), Watcher());
        Ok(small.AddMatch());
        Ok(sender.Send(Broadcast(Vec(4096), Memfd())));
        Ok(sender.Send(To(small, Vec(4096)).AsSignal()));
        Assert.Equal(2, small.Link.Wakeups);
        Assert.Equal(EAGAIN, small.TryReceive());
        Assert.Equal<ulong>([2, 2, 4096, 0], [small[2], small[4], small[5], small[6]]);
        Assert.Equal(("", "#1"), (small.Drain(), large.Drain()));
    }

    [Fact]
    public void Quota_OfASoleSender_IsASixthOfThePool()
    {
        (Peer sender, Peer receiver) = (Connect(), Connect(pool: 16 << 20));
        Ok(sender.Send(To(receiver, Vec(2 << 20))));
        const int Left = 2796200 - (2 << 20) - (2 * 96);
        Assert.Equal([ENOBUFS, None], [sender.Send(To(receiver, Vec(Left + 1))), sender.Send(To(receiver, Vec(Left)))]);
        receiver.Receive(ReceiveFlags.Peek);
        Assert.Equal(ENOBUFS, Connect().Send(To(receiver)));
        receiver.Receive();
        Ok(sender.Send(To(receiver, Vec(2 << 20))));
    }

    [Fact]
    public void Quota_AfterSendsThatFoundNoRoom_IsNotCharged()
    {
        Peer peer = Connect(pool: 4096);
        Clog(peer);
        for (int i = 0; i < 300; i++)
            Assert.Equal(EXFULL, peer.Send(To(peer)));
        Ok(peer.Free(64));
        Ok(peer.Send(To(peer)));
    }

    [Fact]
    public void Quota_UsedUpByOneAccount_LeavesRoomForOthersAndForReplies()
    {
        CustomEndpoint("1000-e", Named(Service), Grant(AccessLevel.Talk));
        (Peer receiver, Peer flooder, Peer confined) = (NameOwner(), Connect(), Connect(node: "1000-e"));
        Ok(receiver.Send(To(flooder).AsCall()));
        Assert.Equal(ENOBUFS, Repeat(257, _ => flooder.Send(To(receiver))));
        Ok(confined.Send(To(receiver)));
        Ok(flooder.Send(To(receiver, Vec(Peer.DefaultPool / 3)).AsReply()));
    }

    [Fact]
    public void Quota_ForNotifications_IsThatOfTheUserWhoCausesThem()
    {
        Peer watcher = Watcher();
        for (int i = 0; i < 129; i++)
            Connect(Stranger).Close();
        Peer late = Connect();
        string seen = watcher.Drain();
        Assert.StartsWith("dropped 2, IdAdd 2,", seen);
        Assert.EndsWith($"IdAdd {late.Id}", seen);
    }
}
