using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

public class LaneTests : LaneTest
{
    [Fact]
    public void Message_OnALane_LooksLikeAnyOther()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        receiver.AcquireName(Name);
        OpenLane(sender, receiver);
        ulong cookie = sender.Send(Name, "by name");

        using var message = receiver.Receive();
        Assert.NotNull(message.Lease.Lane);
        Assert.Equal((sender.Id, cookie, "by name"), (message.Sender, message.Cookie, message.Text));
    }

    [Fact]
    public void Message_InAReusedBuffer_ReadsAsItWouldFromTheBroker()
    {
        var (byLane, byBroker, receiver) = (Connect(WithLanes), Connect(new() { Lanes = false }), Connect(WithLanes));
        receiver.AcquireName(Name);
        OpenLane(byLane, receiver);
        (Destination To, string Text, PayloadType Type)[] shapes =
        [
            (Name, "a long text, sent by name", PayloadType.Raw),
            (receiver.Id, "short", PayloadType.DBus),
            (receiver.Id, "taken for topics", Signals.TopicList.PayloadType),
            (Name, "", PayloadType.Raw),
        ];

        Assert.All(shapes, shape => Assert.Equal(Pass(byBroker, shape), Pass(byLane, shape)));

        object Pass(BusConnection sender, (Destination To, string Text, PayloadType Type) shape)
        {
            sender.Send(shape.To, shape.Text, new() { PayloadType = shape.Type });
            using var message = receiver.Receive();
            Assert.Equal(sender == byLane, message.Lease.Lane is not null);
            return (message.Destination, message.Text, message.PayloadType, message.Priority, message.Parts.Count);
        }
    }

    [Theory]
    [InlineData(1)]
    [InlineData(5000)]
    public async Task Call_OnALane_GetsItsReplyWhicheverWayThatComes(int replySize)
    {
        var (caller, callee) = (Connect(WithLanes), Connect(WithLanes));
        OpenLane(caller, callee);
        var pending = caller.CallAsync(callee.Id, "question");
        var call = await callee.ReceiveAsync();
        Assert.NotNull(call.Lease.Lane);
        call.Reply(new byte[replySize]);

        using var reply = await pending;
        Assert.Equal((callee.Id, replySize), (reply.Sender, reply.Payload.Length));
    }

    [Fact]
    public async Task Call_OnALaneNotAnswered_SaysWhy()
    {
        var (caller, callee) = (Connect(WithLanes), Connect(WithLanes));
        OpenLane(caller, callee);
        Refused(Errno.ETIMEDOUT, () => caller.Call(callee.Id, "x", new() { Timeout = TimeSpan.FromMilliseconds(20) }));
        callee.Receive().Dispose();

        var lane = OpenLane(caller, callee);
        var orphaned = caller.CallAsync(callee.Id, "x", new() { Timeout = Timeout.InfiniteTimeSpan }).AsTask();
        Assert.Single(lane.Calls);
        callee.Dispose();
        await RefusedAsync(Errno.EPIPE, orphaned);
    }

    [Fact]
    public async Task Batch_ThatOverfillsItsLane_ComesBackToItInOrder()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        OpenLane(sender, receiver);
        ReadOnlyMemory<byte>[] batch = [.. Enumerable.Range(0, 3000).Select(i => BitConverter.GetBytes(i).AsMemory())];
        var sending = sender.SendBatchAsync(receiver.Id, batch, new() { WaitForRoom = true });

        List<(int Number, ulong Cookie, bool ByLane)> received = [];
        while (received.Count < batch.Length)
        {
            using var message = await receiver.ReceiveAsync();
            received.Add((BitConverter.ToInt32(message.Payload), message.Cookie, message.Lease.Lane is not null));
        }
        await sending;

        Assert.Equal(Enumerable.Range(0, batch.Length), received.Select(message => message.Number));
        Assert.All(received, message => Assert.Equal(received[0].Cookie + (ulong)message.Number, message.Cookie));
        Assert.Contains(received.SkipWhile(message => message.ByLane), message => message.ByLane);
    }

    [Fact]
    public void ReceiveByPriority_PastAFullOfferRing_KeepsPriorityAndOrder()
    {
        Configure(bus => bus.Lanes.IdleAfter = 2 * Patience);
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(sender, receiver);
        sender.Send(receiver.Id, "last", new() { Priority = 5 });
        sender.Send(receiver.Id, "by lane");
        Assert.Equal("by lane", Next());
        KeepLookingUntil(() => !lane.IsOpen, sender);
        for (int i = 0; i < ChannelLayout.OfferSlots; i++)
        {
            sender.Send(receiver.Id, "urgent", new() { Priority = -1 });
            Assert.Equal("urgent", Next());
        }

        string large = new('x', 5000);
        sender.Send(receiver.Id, large);
        sender.Send(receiver.Id, "small");
        sender.Send(receiver.Id, "urgent", new() { Priority = -1 });
        Assert.Equal(["urgent", large, "small", "last"], [Next(), Next(), Next(), Next()]);

        string Next()
        {
            Assert.True(receiver.TryReceiveByPriority(out var message));
            using (message)
                return message.Text;
        }
    }

    [Fact]
    public void Peek_PastAFalsePositive_FindsTheLanesMessageFirst()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        receiver.Subscribe("wanted");
        OpenLane(sender, receiver);
        sender.Publish(Signal.FromBloomFilter(receiver.Bloom.Hash("wanted")), "unwanted");
        sender.Send(receiver.Id, "by lane");
        sender.Send(receiver.Id, new byte[5000]);

        Assert.True(receiver.TryPeek(out var first));
        using (first)
            Assert.Equal("by lane", first.Text);
    }

    [Fact]
    public async Task Reply_ToALaneCallNotSent_CanBeTriedAgain()
    {
        var (caller, callee) = (Connect(new() { Lanes = true, PoolSize = 64 << 10 }), Connect(WithLanes));
        OpenLane(caller, callee);
        var first = caller.CallAsync(callee.Id, "first");
        using (var call = await callee.ReceiveAsync())
            call.Reply(new byte[30 << 10]);
        using var held = await first;
        var other = Connect();
        for (int i = 0; i < 2; i++)
        {
            other.Send(caller.Id, new byte[8 << 10]);
            caller.Receive();
        }
        var pending = caller.CallAsync(callee.Id, "second");
        using var second = await callee.ReceiveAsync();
        Assert.NotNull(second.Lease.Lane);
        var reply = new SendOptions { ReplyCookie = second.Cookie, WaitForRoom = true };

        Refused(Errno.EMSGSIZE, () => callee.Send(caller.Id, PayloadPart.Zeroes(1L << 31), reply));
        using var patience = new CancellationTokenSource();
        var waiting = callee.SendAsync(caller.Id, new byte[30 << 10], reply, patience.Token).AsTask();
        await patience.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => waiting);
        callee.Send(caller.Id, "brief", reply);

        using var answer = await pending;
        Assert.Equal("brief", answer.Text);
    }

    [Fact]
    public void Monitor_Arriving_EndsTheLaneWithoutLossAndSeesWhatFollows()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        OpenLane(sender, receiver);
        sender.Send(receiver.Id, "before");
        var monitor = Connect(new() { Kind = ConnectionKind.Monitor });
        sender.Send(receiver.Id, "after");

        Assert.Equal(["before", "after"], Texts(receiver));
        Assert.Contains("after", Texts(monitor));
    }

    [Fact]
    public void Name_ChangingHands_TakesItsMessagesAlong()
    {
        var (sender, first, second) = (Connect(WithLanes), Connect(WithLanes), Connect(WithLanes));
        first.AcquireName(Name, NameFlags.AllowReplacement);
        OpenLane(sender, first);
        sender.Send(Name, "for the first");
        second.AcquireName(Name, NameFlags.ReplaceExisting);
        sender.Send(Name, "for the second");

        Assert.Equal(["for the first"], Texts(first));
        Assert.Equal(["for the second"], Texts(second));
    }

    [Fact]
    public void Lane_ToAReceiverThatDeclinesOrWantsMetadata_IsNotOffered()
    {
        AssertNoLaneIsOffered(Connect(WithLanes), Connect(new() { Lanes = false }));
        AssertNoLaneIsOffered(Connect(WithLanes), Connect(new() { Lanes = true, ReceiveMetadata = MetadataKinds.All }));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    public void Messages_OfThreePeersWhileLanesComeAndGo_ArriveOnceAndInTheOrderSent(int seed)
    {
        var random = new Random(seed);
        BusConnection[] senders = [Connect(WithLanes), Connect(WithLanes), Connect(new() { Lanes = false })];
        var receiver = Connect(WithLanes);
        for (int round = 0; round < 10; round++)
        {
            OpenLane(senders[0], receiver);
            OpenLane(senders[1], receiver);
            List<string> sent = [];
            for (int i = 0, upsetAt = random.Next(150); i < 100; i++)
            {
                if (i == upsetAt)
                    receiver.AcquireName($"{Name}.round{round}");
                sent.Add($"{i}".PadRight(random.Next(8) == 0 ? 5000 : random.Next(600)));
                senders[random.Next(senders.Length)].Send(receiver.Id, sent[^1]);
            }
            Assert.Equal(sent, Texts(receiver));
        }
    }

    [Fact]
    public void Message_RewrittenInTheRing_StaysAsItWasReceived()
    {
        var (sender, receiver) = (Connect(WithLanes), Connect(WithLanes));
        var lane = OpenLane(sender, receiver);
        sender.Send(receiver.Id, "original");
        using var message = receiver.Receive();
        lane.OwnMemory.Span(LaneLayout.HeaderSize, LaneLayout.RingSize).Fill(0xFF);

        Assert.NotNull(message.Lease.Lane);
        Assert.Equal("original", message.Text);
    }

    [Fact]
    public void Rubbish_InARing_EndsThatLaneAlone()
    {
        var (liar, honest, receiver) = (Connect(WithLanes), Connect(WithLanes), Connect(WithLanes));
        var (broken, sound) = (OpenLane(liar, receiver), OpenLane(honest, receiver));
        new Random(1).NextBytes(broken.OwnMemory.Span(0, LaneLayout.Size));
        honest.Send(receiver.Id, "sound");

        Assert.Equal(["sound"], Texts(receiver));
        Assert.True(SpinWait.SpinUntil(() => !broken.IsOpen, Patience));
        Assert.True(sound.IsOpen);
    }

    [Fact]
    [Trait("Promise", "reply/lanes")]
    public async Task Reply_FromAPeerThatWasNotCalled_IsNotTaken()
    {
        var (caller, callee, forger) = (Connect(WithLanes), Connect(WithLanes), Connect(WithLanes));
        OpenLane(caller, callee);
        var forgersLane = OpenLane(forger, caller);
        var pending = caller.CallAsync(callee.Id, "question");
        var call = callee.Receive();
        forgersLane.Replies.Append(new() { Kind = LaneRecordKind.Reply, DeadlineOrReplyCookie = call.Cookie }, "forged"u8);
        Assert.True(forgersLane.Replies.TryPublish());
        call.Reply("real");

        using var reply = await pending;
        Assert.Equal("real", reply.Text);
    }
}
