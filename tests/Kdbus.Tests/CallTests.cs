namespace Kdbus.Tests;

public class CallTests : BusTest
{
    private static readonly TimeSpan Soon = TimeSpan.FromMilliseconds(20);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Call_FromThreadsAndTasks_EachGetsItsOwnReply(bool spin)
    {
        StartEcho(new() { Spin = spin });
        var bus = Connect(new() { Spin = spin });
        var threads = Enumerable.Range(0, 4).Select(thread => OnThread(() =>
        {
            for (int i = 0; i < 500; i++)
            {
                using var reply = bus.Call(Name, $"{thread}.{i}", WaitForRoom);
                Assert.Equal($"{thread}.{i}", reply.Text);
            }
        }));
        var tasks = Enumerable.Range(0, 2000).Select(async i =>
        {
            using var reply = await bus.CallAsync(Name, $"{i}", WaitForRoom);
            Assert.Equal($"{i}", reply.Text);
        });
        await Task.WhenAll([.. threads, .. tasks]);
    }

    [Fact]
    public async Task Call_NotAnswered_SaysWhy()
    {
        var (bus, callee) = (Connect(), Connect());
        Assert.Equal($"Cannot call {Name}: nobody owns that name.", Refused(Errno.ESRCH, () => bus.Call(Name, "x")).Message);

        var dropped = bus.CallAsync(callee.Id, "x", new() { Timeout = Timeout.InfiniteTimeSpan }).AsTask();
        callee.WaitForMessage();
        callee.TryDrop();
        await RefusedAsync(Errno.EPIPE, dropped);
        Refused(Errno.ETIMEDOUT, () => bus.Call(callee.Id, "x", new() { Timeout = Soon }));
    }

    [Fact]
    public async Task Call_WaitsForRoomBeyondItsDeadline_TimesOut()
    {
        var (bus, callee) = (Connect(), Connect());
        Fill(bus, callee);
        var hurried = WaitForRoom with { Timeout = Soon };
        await RefusedAsync(Errno.ETIMEDOUT, bus.CallAsync(callee.Id, default, hurried).AsTask());
        Refused(Errno.ETIMEDOUT, () => bus.Call(callee.Id, default, hurried));

        // The same while it waits its turn in the library.
        for (int i = 0; i < 300; i++)
            _ = bus.SendAsync(callee.Id, default, WaitForRoom).AsTask();
        Refused(Errno.ETIMEDOUT, () => bus.Call(callee.Id, default, hurried));
    }

    [Theory]
    [InlineData(MetadataKinds.None)]
    [InlineData(MetadataKinds.Credentials)]
    public async Task Reply_CallerCancelled_IsReportedAndNotThrown(MetadataKinds callerWants)
    {
        var (caller, service) = (Connect(new() { ReceiveMetadata = callerWants }), Connect());
        var reported = new TaskCompletionSource<BusException>();
        service.ReplyFailed += (_, refusal) => reported.SetResult(refusal);
        using var cancel = new CancellationTokenSource();
        var calling = OnThread(() => caller.Call(service.Id, "x", default, cancel.Token));
        using var call = service.Receive();
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => calling);

        _ = service.ReceiveAllAsync().CountAsync().AsTask();
        call.Reply("too late");
        Assert.Equal(Errno.EPERM, (await reported.Task.WaitAsync(Patience)).Errno);
        Assert.Equal(1, service.FailedReplies);
    }

    [Fact]
    public async Task Cancel_RacesWithTheReply_EachCallHasOneOutcome()
    {
        var (caller, service) = (Connect(), Connect());
        int cancelled = 0;
        for (int i = 0; i < 300; i++)
        {
            using var cancel = new CancellationTokenSource();
            var calling = caller.CallAsync(service.Id, $"{i}", default, cancel.Token);
            using var call = service.Receive();
            var cancelling = cancel.CancelAsync();
            Thread.SpinWait(i * 20);
            await call.ReplyAsync(call.Payload);
            try
            {
                using var reply = await calling;
                Assert.Equal($"{i}", reply.Text);
            }
            catch (OperationCanceledException)
            {
                cancelled++;
            }
            await cancelling;
        }
        service.List();
        Assert.Equal(cancelled, service.FailedReplies);
    }

    [Fact]
    public void Reply_RefusedThousandsOfTimes_CountsEach()
    {
        var bus = Connect();
        bus.Send(bus.Id, "x", new() { ExpectReply = true });
        using var call = bus.Receive();
        for (int i = 0; i <= 3000; i++)
            call.Reply();
        bus.List();
        Assert.Equal(3000, bus.FailedReplies);
    }

    [Fact]
    public void Reply_NoneExpected_SendsNothing()
    {
        var bus = Connect();
        bus.Send(bus.Id, "x");
        using var message = bus.Receive();
        message.Reply("unwanted");
        bus.List();
        Assert.Equal((0, 0), (Texts(bus).Count, bus.FailedReplies));
    }

    [Fact]
    public async Task Reply_WithDescriptors_ReachesTheWaitingCaller()
    {
        var (caller, service) = (Connect(), Connect());
        using var file = SealedMemfd.Create("content"u8);
        var calling = caller.CallAsync(service.Id, default);
        using (var call = await service.ReceiveAsync())
            await call.ReplyAsync(PayloadPart.Memfd(file), new() { Descriptors = [file] });
        using var reply = await calling;
        Assert.Equal(("content", 7), (reply.Text, RandomAccess.GetLength(reply.Descriptors[0])));
    }

    [Fact]
    public void ExpectReply_EachOutcome_ArrivesInTheQueue()
    {
        var (bus, callee) = (Connect(), Connect());
        ulong answered = bus.Send(callee.Id, "x", new() { ExpectReply = true });
        Assert.Equal([(true, answered)], Drain(callee, call => (call.IsCall, call.Cookie)));
        callee.Send(bus.Id, "answer", new() { ReplyCookie = answered });
        Assert.Equal([(answered, "answer")], Drain(bus, reply => (reply.ReplyCookie, reply.Text)));
        Refused(Errno.EPERM, () => callee.Send(bus.Id, "again", new() { ReplyCookie = answered }));

        ulong late = bus.Send(callee.Id, "x", new() { ExpectReply = true, Timeout = Soon });
        bus.WaitForMessage();
        ulong orphaned = bus.Send(callee.Id, "x", new() { ExpectReply = true });
        callee.Dispose();
        Assert.Equal([new ReplyTimedOut(late), new ReplyDead(orphaned)], Drain(bus, message => message.Notification));
    }
}
