namespace Kdbus.Core.Tests;

public sealed class ReceiveTests : BusTest
{
    [Fact]
    public void Receive_ByPriority_TakesTheLowestThenTheOldest()
    {
        Peer peer = Connect();
        long[] priorities = [5, -10, 0, -10, 20, long.MinValue];
        Ok(Repeat(6, i => peer.Send(To(peer) with { Priority = priorities[i], Cookie = (ulong)i })));
        Assert.Equal(EINVAL, peer.TryReceive(ReceiveFlags.Drop | ReceiveFlags.UsePriority));
        Assert.All(["#5", "#1", "#3", "#2"], next => Assert.Equal(next, peer.Receive(ReceiveFlags.UsePriority, 0).Summary));
        Assert.Equal(EAGAIN, peer.TryReceive(ReceiveFlags.UsePriority, 4));
        Assert.Equal("#0, #4", peer.Drain());
    }

    [Fact]
    public void Peek_Repeated_InstallsNothingAndNeedsOneFree()
    {
        Peer peer = Connect();
        Ok(peer.Send(To(peer, Pipes(1), Memfd())));
        peer.Receive(ReceiveFlags.Peek);
        Ok(peer.Free(0));
        Record peeked = peer.Receive(ReceiveFlags.Peek);
        Assert.Equal((-1, -1), (peeked.Items[0].Ints[0], peeked.Items[1].Ints[4]));
        Assert.Empty(peer.Process.Installed);
        Assert.Equal([100], peer.Receive().Items[0].Ints);
        Assert.Equal(0UL, peer[5]);
        Assert.Equal([None, ENXIO], [peer.Free(0), peer.Free(0)]);
    }

    [Fact]
    public void Drop_OfAPeekedMessage_ClosesItsFilesAndLeavesTheSliceToBeFreed()
    {
        Peer peer = Connect();
        Ok(peer.Send(To(peer, Pipes(2))));
        peer.Receive(ReceiveFlags.Peek);
        Ok(peer.TryReceive(ReceiveFlags.Drop | ReceiveFlags.Peek));
        Assert.Equal<ulong>([Peer.DefaultPool, 0], [peer[5], peer[6]]);
        Assert.Empty(Host.Files);
        Assert.Equal([EAGAIN, None], [peer.TryReceive(ReceiveFlags.Drop), peer.Free(0)]);
    }

    [Theory]
    [InlineData(4, new[] { 102, 100, 101, 103 }, 0)]
    [InlineData(3, new[] { 102, 100, 101, -1 }, 1)]
    [InlineData(1, new[] { -1, 100, -1, -1 }, 1)]
    public void Receive_WithFreeDescriptorNumbers_InstallsTheListThenTheMemfds(int free, int[] numbers, ulong incomplete)
    {
        Peer peer = Connect(setUp: process => process.FreeDescriptors = free);
        Ok(peer.Send(To(peer, Memfd(), Fds(Fd.Disk, Fd.Pipe), Memfd(Fd.Gibibyte))));
        RawItem[] items = peer.Receive().Items;
        Assert.Equal(numbers, items[1].Ints.Prepend(items[0].Ints[4]).Append(items[2].Ints[4]));
        Assert.Equal(new[] { Fd.Disk, Fd.Pipe, Fd.Sealed, Fd.Gibibyte }.Take(free), peer.Process.Installed);
        Assert.Equal((0UL, incomplete), (peer[2], peer[7]));
        Assert.Empty(Host.Files);
    }

    [Fact]
    public void Free_OfWhatWasNotHandedOver_IsRefusedExceptForTheEmptyResult()
    {
        Peer peer = Connect();
        Ok(peer.Send(To(peer)));
        Assert.Equal(ENXIO, peer.Free(0));
        peer.Receive();
        Assert.All([1UL, 8UL, 64UL, 1UL << 35, Any], offset => Assert.Equal(ENXIO, peer.Free(offset)));
        Ok(Repeat(2, _ => peer.Free(Peer.DefaultPool)));
    }

    [Fact]
    public void Messages_TakenWithoutACommand_AreCollectedBeforeAnythingIsRefused()
    {
        (Peer sender, Peer receiver) = (Connect(), Connect());
        Ok(Repeat(256, _ => sender.Send(To(receiver))));
        receiver.Link.SilentlyTaken = 1;
        Assert.Equal([None, ENOBUFS], [sender.Send(To(receiver)), sender.Send(To(receiver))]);
        receiver.Link.SilentlyTaken = 256;
        Ok(receiver.ByeBye());
    }
}
