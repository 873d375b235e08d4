using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>Timeouts and cancellation do not depend on the broker, and nothing is lost or reordered when it goes on.</summary>
public class StoppedBrokerTests() : LaneTest(new() { QueuedMessages = 5000 })
{
    private static readonly SendOptions Brief = new() { Timeout = TimeSpan.FromMilliseconds(50) };
    private static readonly SendOptions NoDeadline = new() { Timeout = Timeout.InfiniteTimeSpan };

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Call_TimesOutOrIsCancelled_AndTheConnectionGoesOn(bool byLane, bool awaited)
    {
        var (caller, callee) = (Connect(), Connect());
        if (byLane)
            OpenLane(caller, callee);
        using var cancel = new CancellationTokenSource();
        Task<Message> Call(SendOptions options, CancellationToken token) => awaited
            ? caller.CallAsync(callee.Id, "in vain", options, token).AsTask()
            : OnThread(() => caller.Call(callee.Id, "in vain", options, token));

        using (StopBroker())
        {
            var cancelled = Call(NoDeadline, cancel.Token);
            await RefusedAsync(Errno.ETIMEDOUT, Call(Brief, default));
            await cancel.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);
        }

        var pending = caller.CallAsync(callee.Id, "wanted");
        callee.ReceiveAll().First(call =>
        {
            call.Reply(call.Payload);
            return call.Text == "wanted";
        }).Dispose();
        using var reply = await pending;
        Assert.Equal("wanted", reply.Text);
    }

    [Fact]
    public async Task Reply_ToACallThatWasGivenUpMeanwhile_IsReportedOrCounted()
    {
        var (caller, callee) = (Connect(), Connect());
        OpenLane(caller, callee);
        using (StopBroker())
        {
            await RefusedAsync(Errno.ETIMEDOUT, caller.CallAsync(callee.Id, "question", Brief).AsTask());
            using var call = await callee.ReceiveAsync();
            call.Reply("late");
        }
        KeepLookingUntil(() => caller.DroppedMessages + (ulong)callee.FailedReplies == 1, caller, callee);
    }

    [Fact]
    public async Task Sends_BeyondWhatTheRingHolds_BlockNobodyAndAreWithdrawnWhenCancelled()
    {
        var (sender, receiver) = (Connect(), Connect());
        using var file = File.OpenHandle("/dev/null");
        using var cancel = new CancellationTokenSource();
        using (StopBroker())
        {
            List<Task> sends = [OnThread(() => sender.Send(receiver.Id, "blocking", default, cancel.Token))];
            for (int i = 0; i < 1000; i++)
            {
                SendOptions options = new() { Descriptors = i % 2 == 0 ? [file] : null };
                sends.Add(sender.SendAsync(receiver.Id, new byte[i % 100 == 0 ? 1 << 20 : 1], options, cancel.Token).AsTask());
            }
            await cancel.CancelAsync();
            foreach (var send in sends)
                await Assert.ThrowsAnyAsync<OperationCanceledException>(() => send);
        }
        sender.Send(receiver.Id, "after");
        Assert.Equal(["after"], Texts(receiver));
    }

    [Fact]
    public async Task AsyncMethods_OfEveryKind_ReturnTheirTasks()
    {
        var (bus, peer) = (Connect(), Connect());
        peer.Send(bus.Id, "question", new() { ExpectReply = true });
        using var call = await bus.ReceiveAsync();
        using var file = File.OpenHandle("/dev/null");
        List<Task> tasks = [];
        using (StopBroker())
        {
            // More than there are tags, or slots in the ring.
            for (int i = 0; i < 300; i++)
                tasks.Add(bus.ListAsync().AsTask());
            tasks.Add(call.ReplyAsync("answer", new() { Descriptors = [file] }).AsTask());
            tasks.Add(bus.AcquireNameAsync(Name).AsTask());
            tasks.Add(bus.PublishAsync(new Signal("topic")).AsTask());
            tasks.Add(bus.SendBatchAsync(peer.Id, new ReadOnlyMemory<byte>[1000]).AsTask());
            tasks.Add(bus.UpdateAsync(MetadataKinds.None).AsTask());
            Assert.DoesNotContain(tasks, task => task.IsCompleted);
        }
        await Task.WhenAll(tasks);
        Assert.Equal(1001, Texts(peer).Count);
    }

    [Fact]
    public async Task Connect_IsCancelled()
    {
        using var cancel = new CancellationTokenSource();
        using var stop = StopBroker();
        var connecting = BusConnection.ConnectAsync(Broker.BusPath, null, cancel.Token).AsTask();
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => connecting);
    }

    [Fact]
    public async Task Receive_BehindABacklog_TimesOutHoldsUpNobodyAndKeepsTheOrder()
    {
        var (sender, receiver, third) = (Connect(), Connect(), Connect());
        OpenLane(receiver, third);
        OpenLane(sender, receiver);
        string[] texts = [.. Enumerable.Range(0, ChannelLayout.OfferSlots + 44).Select(i => $"{i}"), "by lane"];
        foreach (string text in texts[..^1])
            sender.Send(receiver.Id, text, new() { Priority = 1 });
        sender.Send(receiver.Id, texts[^1]);

        List<string> seen;
        using (StopBroker())
        {
            seen = Texts(receiver);
            Assert.Equal(ChannelLayout.OfferSlots, seen.Count);
            var receiving = OnThread(() => receiver.TryReceive(out _, TimeSpan.FromMilliseconds(100)));
            await OnThread(() => receiver.Send(third.Id, "not held up"));
            Assert.False(await receiving);
        }
        while (seen.Count < texts.Length)
        {
            using var message = receiver.Receive();
            seen.Add(message.Text);
        }
        Assert.Equal(texts, seen);
    }

    [Fact]
    public async Task Receive_OfAMessageWithDescriptors_CanBeGivenUpWithoutLosingIt()
    {
        var (sender, receiver) = (Connect(), Connect());
        using var file = File.OpenHandle("/dev/null");
        sender.Send(receiver.Id, "first", new() { Descriptors = [file] });
        sender.Send(receiver.Id, "second");
        sender.Send(receiver.Id, "urgent", new() { Priority = -1 });
        using (StopBroker())
        {
            Assert.False(receiver.TryReceive(out _, TimeSpan.FromMilliseconds(10)));
            using var cancel = new CancellationTokenSource();
            var receiving = receiver.ReceiveAsync(cancel.Token).AsTask();
            await cancel.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => receiving);
        }

        Assert.False(receiver.TryByeBye());
        Assert.True(receiver.TryPeek(out var peeked));
        Assert.Equal(("first", null), (peeked.Text, peeked.Descriptors[0]));
        Assert.True(receiver.TryReceiveByPriority(out var urgent));
        Assert.Equal("urgent", urgent.Text);
        Assert.Equal(
            [("first", 1), ("second", 0)], Drain(receiver, got => (got.Text, got.Descriptors.Count(fd => fd is not null))));
    }

    [Fact]
    public async Task Receive_WhoseMessageAnotherThreadDrops_KeepsTheOrderOfTheRest()
    {
        var (sender, receiver) = (Connect(), Connect());
        OpenLane(sender, receiver);
        using var file = File.OpenHandle("/dev/null");
        sender.Send(receiver.Id, "dropped", new() { Descriptors = [file] });
        sender.Send(receiver.Id, "by lane");
        sender.Send(receiver.Id, "through the broker", new() { Priority = 1 });

        Task<bool> dropping;
        using (StopBroker())
        {
            dropping = OnThread(receiver.TryDrop);
            Assert.True(SpinWait.SpinUntil(() => !receiver.Lanes.Channel.Submissions.IsDrained, Patience));
            Assert.False(receiver.TryReceive(out _));
        }
        Assert.True(await dropping);
        Assert.Equal(["by lane", "through the broker"], Texts(receiver));
    }

    [Fact]
    public void Dispose_OfMoreMessagesThanTheRingHolds_DoesNotWaitAndFreesThemAll()
    {
        var (sender, receiver) = (Connect(new() { Lanes = false }), Connect(new() { PoolSize = 4 << 20 }));
        List<Message> FillThePool() => [.. Enumerable.Range(0, 3 * ChannelLayout.ReleaseSlots).Select(_ =>
        {
            sender.Send(receiver.Id, new byte[1200], WaitForRoom);
            return receiver.Receive();
        })];

        var held = FillThePool();
        using (StopBroker())
            held.ForEach(message => message.Dispose());
        Assert.All(FillThePool(), message => Assert.Equal(1200, message.Payload.Length));
    }

    [Fact]
    public void Send_OnALaneThatTheBrokerIsClosing_EndsAndArrivesOnce()
    {
        var (sender, receiver) = (Connect(), Connect());
        var lane = OpenLane(sender, receiver);
        var far = receiver.Lanes.Active.Single();
        using (StopBroker())
        {
            // The broker's first step in closing, between the sender's look at the state and its publication.
            sender.Lanes.SlotAt(lane.Index).State = receiver.Lanes.SlotAt(far.Index).State = LaneState.Closing;
            lane.Messages.Append(new() { Kind = LaneRecordKind.Plain, PayloadType = PayloadType.Raw }, "just in time"u8);
            Assert.True(lane.Messages.TryPublish());
            Assert.False(receiver.TryReceive(out _));
        }

        // A new monitor makes the broker close the lane in earnest.
        Connect(new() { Kind = ConnectionKind.Monitor });
        Assert.Equal(["just in time"], Texts(receiver));
    }
}
