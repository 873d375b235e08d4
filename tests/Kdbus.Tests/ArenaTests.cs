using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>Large payloads on lanes, between honest peers.</summary>
public class ArenaTests : ArenaTest
{
    [Theory]
    [InlineData(LaneLayout.MaxPayloadSize + 1)]
    [InlineData(300_001)]
    [InlineData((8 * MiB) + 3)]
    public async Task CallsAndReplies_ThatAreLarge_EarnArenasInBothDirections(int length)
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = await OpenArenasAsync(caller, callee, Bytes(length));

        Assert.Equal(LaneLayout.Size + ArenaLayout.SizeFor(length), lane.OwnMemory.Length);
    }

    [Fact]
    public async Task Replies_ThatAloneAreLarge_EarnAnArenaOnlyForTheCallee()
    {
        var (caller, callee) = (Connect(), Connect());
        byte[] answer = Bytes(MiB);
        for (bool cameByLane = false; !cameByLane;)
        {
            ValueTask<Message> calling = caller.CallAsync(callee.Id, "read");
            using (Message call = callee.Receive())
                call.Reply(answer);
            using Message reply = await calling;
            Assert.True(reply.Payload.SequenceEqual(answer));
            cameByLane = reply.Lease.Lane is not null;
        }
        Assert.Null(caller.Lanes.Active.Single().OwnArena);
    }

    [Fact]
    public void Lane_WhoseArenaIsTooSmall_MakesWayForOneThatKeepsTheArenaOfItsPeer()
    {
        var (first, second) = (Connect(), Connect());
        OpenArena(second, first);
        var small = OpenArena(first, second);
        var large = OpenArena(first, second, 5 * MiB);

        Assert.False(small.IsOpen);
        Assert.NotNull(large.PeerArena);
    }

    [Fact]
    public void Messages_ThatOverfillTheArena_GoThroughTheBrokerAndKeepTheirOrder()
    {
        var (sender, receiver) = (Connect(new() { PoolSize = 64 * MiB }), Connect(new() { PoolSize = 64 * MiB }));
        OpenArena(sender, receiver);
        byte[][] payloads = [.. Enumerable.Range(0, 7).Select(seed => Bytes(seed == 2 ? 10 : MiB, seed))];
        Array.ForEach(payloads, payload => sender.Send(receiver.Id, payload));

        var received = Drain(receiver, message => (Bytes: message.Payload.ToArray(), ByLane: message.Lease.Lane is not null));
        Assert.Equal(payloads, received.Select(message => message.Bytes));
        Assert.Equal([true, true, true, true, true, false, false], received.Select(message => message.ByLane));
    }

    [Fact]
    public void Buffers_ReturnedInAnyOrder_AreReusedWithoutHarmToThoseThatAreHeld()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver);
        var random = new Random(7);
        List<(byte[] Sent, Message Message)> held = [];
        for (int i = 0; i < 1500; i++)
        {
            byte[] payload = Bytes(random.Next(4097, 30_000), i);
            sender.Send(receiver.Id, payload);
            held.Add((payload, receiver.Receive()));
            if (held.Count < 25)
                continue;
            int index = random.Next(held.Count);
            if (random.Next(4) == 0)
                held[index].Message.Dispose();
            else
                AssertCameByLane(held[index].Sent, held[index].Message);
            held.RemoveAt(index);
        }
    }

    [Fact]
    public void Payload_FirstReadAfterBothConnectionsHaveGone_IsWhole()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver);
        byte[] payload = Bytes(100_000);
        sender.Send(receiver.Id, payload);
        sender.Dispose();
        Message message = receiver.Receive();
        KeepLookingUntil(() => receiver.Lanes.Active.Length == 0, receiver);
        receiver.Dispose();

        AssertCameByLane(payload, message);
    }

    [Fact]
    public async Task Call_WhoseConnectionIsDisposedAsItsReplyArrives_GivesNoUnreadableReply()
    {
        var (caller, callee) = (Connect(), Connect());
        byte[] payload = Bytes(300_000);
        await OpenArenasAsync(caller, callee, payload);
        var options = new SendOptions { Timeout = Timeout.InfiniteTimeSpan };
        var open = caller.Lanes.Sender.TryCall(new(callee.Id, options, 1 << 30, isSynchronous: true, default), "read");
        using (Message call = callee.Receive())
            call.Reply(payload);
        caller.Dispose();

        Assert.Throws<ObjectDisposedException>(() => open.TryFinish());
    }

    [Fact]
    public void Receive_ThatIsUnderWayAsItsConnectionIsDisposed_GivesNoUnreadableMessage()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver);
        sender.Send(receiver.Id, Bytes(300_000));
        Assert.True(receiver.Lanes.HasMessage(out _));

        // Dispose gets this far without the bus having ended the connection if the broker does not answer.
        receiver.Lanes.Dispose();

        Assert.False(receiver.Lanes.HasMessage(out _));
    }

    [Fact]
    public void Peek_OfAMessageThatIsThenTakenAndOverwritten_StillShowsIt()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver);
        (byte[] first, byte[] second) = (Bytes(100_000, 1), Bytes(100_000, 2));
        sender.Send(receiver.Id, first);
        Assert.True(receiver.TryPeek(out Message early));
        early.Dispose();
        sender.Send(receiver.Id, second);
        Assert.True(receiver.TryPeek(out Message peeked));
        AssertCameByLane(first, receiver.Receive());
        sender.Send(receiver.Id, second);

        AssertCameByLane(first, peeked);
    }

    [Fact]
    public void Payload_TooLargeForAPool_IsAMemfdThatCanBeDetachedAndSentOn()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver, 3 * MiB);
        byte[] payload = Bytes(3 * MiB);
        sender.Send(receiver.Id, payload);
        Message message = receiver.Receive();
        ReceivedPart part = Assert.Single(message.Parts);
        using var memfd = message.Detach(part.Memfd);
        Assert.Equal((PayloadPartKind.Memfd, (ulong)payload.Length), (part.Kind, part.Length));
        AssertCameByLane(payload, message);

        receiver.Send(sender.Id, PayloadPart.Memfd(memfd));
        using Message back = sender.Receive();
        Assert.True(back.Payload.SequenceEqual(payload));
    }

    [Fact]
    public async Task Call_OverTheCalleesLimit_FailsAndFreesItsBuffer()
    {
        var (caller, callee) = (Connect(), Connect(new() { MaxPayloadLength = MiB }));
        OpenArena(caller, callee);
        for (int i = 0; i < 5; i++)
        {
            Task<Message> calling = caller.CallAsync(callee.Id, new byte[MiB + 1]).AsTask();
            Assert.Empty(Texts(callee));
            await RefusedAsync(Errno.EPIPE, calling);
        }
        caller.Send(callee.Id, Bytes(MiB));
        AssertCameByLane(Bytes(MiB), callee.Receive());
    }

    [Fact]
    public async Task Replies_RacingWithCancellation_AreReturnedOrReportedAndFreeTheirBuffers()
    {
        var (caller, callee) = (Connect(), Connect());
        byte[] answer = Bytes(10_000);
        await OpenArenasAsync(caller, callee, answer);
        int cancelled = 0;
        for (int i = 0; i < 3 * ArenaLayout.Buffers; i++)
        {
            using var cancel = new CancellationTokenSource();
            Task<Message> calling = caller.CallAsync(callee.Id, "question", default, cancel.Token).AsTask();
            using Message call = callee.Receive();
            Task cancelling = cancel.CancelAsync();
            Thread.SpinWait(i % 100 * 60);
            call.Reply(answer);
            await Task.WhenAll(cancelling, Task.WhenAny(calling));
            cancelled += calling.IsCanceled ? 1 : 0;
            if (calling.IsCanceled)
                continue;
            using Message reply = await calling;
            Assert.True(reply.Payload.SequenceEqual(answer));
        }

        callee.List();
        Assert.Equal(cancelled, callee.FailedReplies);
        await OpenArenasAsync(caller, callee, answer);
    }

    [Fact]
    public void Arena_AfterABurst_IsFreedByBothEndsThoughNeitherIsUsed()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver, 8 * MiB);

        Assert.True(SpinWait.SpinUntil(() => sender.Lanes.Active.Length + receiver.Lanes.Active.Length == 0, Patience));
        Assert.NotNull(OpenArena(sender, receiver, 8 * MiB).OwnArena);
    }

    [Fact]
    public void Arenas_OfOneUser_AreLimitedUntilTheirReceiversHaveLetGo()
    {
        Configure(bus => bus.Lanes.ArenaBytesPerUser = ArenaLayout.MinSize);
        var (sender, first, second) = (Connect(), Connect(), Connect());
        OpenArena(sender, first);
        var plain = OpenLane(sender, second);
        for (int i = 0; i < 20; i++)
        {
            sender.Send(second.Id, new byte[256 << 10]);
            second.Receive().Dispose();
        }
        Assert.True(plain is { IsOpen: true, OwnArena: null });

        first.Dispose();
        Assert.NotNull(OpenArena(sender, second).OwnArena);
    }

    [Fact]
    public void LargeMessages_ToAPeerOfTheFirstRevision_LeaveItsLaneAlone()
    {
        var (sender, receiver) = (Connect(), ConnectWithFirstRevision());
        var lane = OpenLane(sender, receiver);
        for (int i = 0; i < 20; i++)
        {
            sender.Send(receiver.Id, new byte[256 << 10]);
            receiver.Receive().Dispose();
        }
        Assert.True(lane is { IsOpen: true, OwnArena: null });
    }

    [Fact]
    public void LargeMessages_OnceWarm_AllocateNothing()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenArena(sender, receiver);
        byte[] payload = Bytes(200_000);
        long[] allocated = new long[5];
        for (int round = 0; round < allocated.Length; round++)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            for (int i = 0; i < 100; i++)
            {
                sender.Send(receiver.Id, payload);
                using Message message = receiver.Receive();
                _ = message.Payload;
            }
            allocated[round] = GC.GetAllocatedBytesForCurrentThread() - before;
        }
        Assert.Equal(0, allocated.Min());
    }
}
