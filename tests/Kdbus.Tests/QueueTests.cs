namespace Kdbus.Tests;

public class QueueTests : BusTest
{
    [Fact]
    public void TryReceiveByPriority_MixedQueue_TakesTheLowestWithinTheLimit()
    {
        var bus = Connect();
        foreach (long priority in (long[])[5, -7, 0])
            bus.Send(bus.Id, default, new() { Priority = priority });
        Assert.False(bus.TryReceiveByPriority(out _, limit: -8));
        Assert.True(bus.TryPeek(out var peeked, priorityLimit: 0));
        Assert.True(bus.TryReceiveByPriority(out var urgent));
        Assert.Equal((-7, -7), (peeked.Priority, urgent.Priority));
        peeked.Dispose();
        urgent.Dispose();
        Assert.Equal([5, 0], Drain(bus, message => message.Priority));
    }

    [Fact]
    public void TryPeek_ThenDrop_ShowsWithoutDescriptorsAndDiscards()
    {
        var bus = Connect();
        using var file = SealedMemfd.Create("x"u8);
        bus.Send(bus.Id, "first", new() { Descriptors = [file] });
        bus.Send(bus.Id, "second");
        Assert.True(bus.TryPeek(out var peeked));
        Assert.True(bus.TryDrop());
        Assert.Equal("first", peeked.Text);
        Assert.Equal([null], peeked.Descriptors);
        peeked.Dispose();
        Assert.Equal(["second"], Texts(bus));
        Assert.False(bus.TryDrop() || bus.TryPeek(out _));
    }

    [Fact]
    public async Task Receive_NothingComes_TimesOutOrIsCancelled()
    {
        var bus = Connect(new() { Spin = false });
        using var cancel = new CancellationTokenSource();
        Task[] waits = [bus.ReceiveAsync(cancel.Token).AsTask(), OnThread(() => bus.Receive(cancel.Token))];
        Assert.False(bus.TryReceive(out _, TimeSpan.FromMilliseconds(20)));
        await cancel.CancelAsync();
        foreach (var wait in waits)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => wait);
        bus.Send(bus.Id, "later");
        Assert.Equal(["later"], Texts(bus));
    }

    [Fact]
    public void Dispose_MoreMessagesThanTheReleaseRingHolds_FreesThemAll()
    {
        var bus = Connect(new() { PoolSize = 512 * 1024 });
        for (int round = 0; round < 3; round++)
        {
            List<Message> held = [];
            for (int i = 0; i < 3000; i++)
            {
                bus.Send(bus.Id, "x");
                held.Add(bus.Receive());
            }
            Assert.All(held, message => Assert.Equal("x", message.Text));
            held.ForEach(message => message.Dispose());
        }
    }

    [Fact]
    public void Receive_MoreQueuedThanTheOfferRingHolds_GivesAllInOrder()
    {
        var receiver = Connect();
        receiver.AcquireName(Name);
        List<string> sent = [];

        // Each custom endpoint has a quota of its own.
        for (int i = 0; i < 3; i++)
        {
            using var endpoint = CustomEndpoint.Create($"sender{i}", Broker.BusPath);
            endpoint.SetPolicy(new NamePolicy(Name, PolicyGrant.World(AccessLevel.Talk)));
            var sender = Connect(path: endpoint.EndpointPath);
            for (int j = 0; j < 250; j++)
            {
                sent.Add($"{i}.{j}");
                sender.Send(Name, sent[^1]);
            }
        }
        Assert.Equal(sent, Texts(receiver));
    }

    [Fact]
    public async Task WaitForRoom_Cancelled_SendsNothing()
    {
        var (sender, receiver) = (Connect(), Connect());
        int queued = Fill(sender, receiver);
        using var cancel = new CancellationTokenSource();
        Task[] waits =
        [
            sender.SendAsync(receiver.Id, default, WaitForRoom, cancel.Token).AsTask(),
            OnThread(() => sender.Send(receiver.Id, default, WaitForRoom, cancel.Token)),
        ];
        sender.List();
        await cancel.CancelAsync();
        foreach (var wait in waits)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => wait);
        Assert.Equal(queued, Texts(receiver).Count);
    }

    [Fact]
    public async Task WaitForRoom_BatchCancelledHalfway_SaysHowManyWereSent()
    {
        var (sender, receiver) = (Connect(), Connect());
        using var cancel = new CancellationTokenSource();
        var sending = sender.SendBatchAsync(receiver.Id, new ReadOnlyMemory<byte>[100_000], WaitForRoom, cancel.Token).AsTask();
        await receiver.WaitForMessageAsync();
        await cancel.CancelAsync();

        var cancelled = await Assert.ThrowsAnyAsync<OperationCanceledException>(() => sending);
        Assert.Equal(Texts(receiver).Count, Assert.IsType<BusException>(cancelled.InnerException).SentCount);
    }

    [Fact]
    public async Task WaitForRoom_MoreWaitersThanTags_LeavesTheConnectionUsable()
    {
        var bus = Connect();
        int queued = Fill(bus, bus);
        var sends = Enumerable.Range(0, 600).Select(_ => bus.SendAsync(bus.Id, default, WaitForRoom).AsTask()).ToArray();
        Assert.True(bus.TryDrop());
        for (int i = 1; i < queued + sends.Length; i++)
            (await bus.ReceiveAsync()).Dispose();
        await Task.WhenAll(sends);
        Assert.Empty(Texts(bus));
    }

    [Fact]
    public async Task ReceiveAsync_ContinuationBlocks_DoesNotHoldUpOtherConnections()
    {
        var (stuck, other) = (Connect(), Connect());
        var entered = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using var release = new ManualResetEventSlim();
        var blocked = stuck.WaitForMessageAsync().AsTask().ContinueWith(
            _ => entered.TrySetResult() && release.Wait(Patience),
            CancellationToken.None, TaskContinuationOptions.ExecuteSynchronously, TaskScheduler.Default);
        other.Send(stuck.Id, "x");
        await entered.Task;

        var waiting = other.WaitForMessageAsync();
        stuck.Send(other.Id, "x");
        await waiting;
        release.Set();
        Assert.True(await blocked);
    }
}
