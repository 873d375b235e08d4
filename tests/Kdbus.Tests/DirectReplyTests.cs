namespace Kdbus.Tests;

/// <summary>The rules for replies hold for a call that took a lane, though the bus has no record of it.</summary>
public class DirectReplyTests : LaneTest
{
    private static readonly SendOptions NoDeadline = new() { Timeout = Timeout.InfiniteTimeSpan };

    [Theory]
    [InlineData(1)]
    [InlineData(5000)]
    public async Task Reply_SentByCookieAfterTheCallWasDisposed_ArrivesOnce(int size)
    {
        var (caller, callee) = (Connect(), Connect());
        var (pending, call) = CallByLane(caller, callee);
        var answering = new SendOptions { ReplyCookie = call.Cookie };
        call.Dispose();
        callee.Send(caller.Id, new byte[size], answering);

        using var reply = await pending;
        Assert.Equal(size, reply.Payload.Length);
        Refused(Errno.EPERM, () => callee.Send(caller.Id, "again", answering));
    }

    [Fact]
    public async Task Reply_AfterTheCallWasCancelled_IsReportedAndLeavesOtherCallsAlone()
    {
        var (caller, callee) = (Connect(), Connect());
        using var cancel = new CancellationTokenSource();
        var (kept, keptCall) = CallByLane(caller, callee);
        var (cancelled, cancelledCall) = CallByLane(caller, callee, cancellation: cancel.Token);
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);
        cancelledCall.Reply("late");
        keptCall.Reply("wanted");

        using var reply = await kept;
        Assert.Equal(("wanted", 1), (reply.Text, callee.FailedReplies));
    }

    [Fact]
    public async Task Reply_AfterTheDeadlineAndOnceThereIsANewLane_IsReported()
    {
        var (caller, callee) = (Connect(), ConnectWithFirstRevision());
        var (late, call) = CallByLane(caller, callee, new() { Timeout = TimeSpan.FromMilliseconds(500) });
        await RefusedAsync(Errno.ETIMEDOUT, late);
        OpenLane(caller, callee);
        call.Reply("late");

        callee.List();
        Assert.Equal(1, callee.FailedReplies);
    }

    [Theory]
    [InlineData(false, 6)]
    [InlineData(false, 10_000)]
    [InlineData(true, 6)]
    public async Task Reply_RacingWithCancellation_IsEitherReturnedOrReported(bool firstRevision, int size)
    {
        GrantNoArenas();
        var (caller, callee) = (Connect(), firstRevision ? ConnectWithFirstRevision() : Connect());
        int cancelled = 0;
        for (int i = 0; i < 100; i++)
        {
            using var cancel = new CancellationTokenSource();
            var (pending, call) = CallByLane(caller, callee, cancellation: cancel.Token);
            var cancelling = cancel.CancelAsync();
            Thread.SpinWait(i * 60);
            call.Reply(new byte[size]);
            call.Dispose();
            cancelled += await Record.ExceptionAsync(async () => (await pending).Dispose()) is OperationCanceledException ? 1 : 0;
            await cancelling;
        }
        callee.List();
        Assert.Equal(cancelled, callee.FailedReplies);
    }

    [Fact]
    public async Task Reply_WithDescriptorsThatTheCallerRefuses_FailsTheCallAtOnce()
    {
        var (caller, callee) = (Connect(new() { AcceptDescriptors = false }), Connect());
        var (pending, call) = CallByLane(caller, callee);
        using var file = File.OpenHandle("/dev/null");
        call.Reply("x", new() { Descriptors = [file] });

        await RefusedAsync(Errno.EREMOTEIO, pending);
        Assert.Equal(1, callee.FailedReplies);
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Call_RetriedWithItsCookieAfterATimeout_GetsTheFirstReplyThatFollows(bool firstRevision, bool onANewLane)
    {
        var (caller, callee) = (Connect(), firstRevision ? ConnectWithFirstRevision() : Connect());
        var (late, first) = CallByLane(caller, callee, new() { Cookie = 7, Timeout = TimeSpan.FromMilliseconds(500) });
        await RefusedAsync(Errno.ETIMEDOUT, late);
        if (onANewLane)
            OpenLane(caller, callee);
        var retry = caller.CallAsync(callee.Id, "again", NoDeadline with { Cookie = 7 });
        using var second = await callee.ReceiveAsync();
        second.Reply("answer");
        first.Reply("too late");

        using var reply = await retry;
        callee.List();
        Assert.Equal(("answer", 1), (reply.Text, callee.FailedReplies));
    }

    [Fact]
    public async Task Call_RetriedWithItsCookieAfterACancellation_IsAnswered()
    {
        var (caller, callee) = (Connect(), Connect());
        using var cancel = new CancellationTokenSource();
        var (cancelled, _) = CallByLane(caller, callee, NoDeadline with { Cookie = 7 }, cancel.Token);
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);
        var retry = caller.CallAsync(callee.Id, "again", NoDeadline with { Cookie = 7 });
        (await callee.ReceiveAsync()).Reply("answer");

        using var reply = await retry;
        Assert.Equal("answer", reply.Text);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Replies_ThatAreLate_AreAllDeliveredOrCounted(bool whileLanesComeAndGo)
    {
        var (caller, callee) = (Connect(), whileLanesComeAndGo ? ConnectWithFirstRevision() : Connect());
        int answered = 0, delivered = 0;
        var serving = OnThread(() =>
        {
            // Each slow call is answered after a number of others, so that some replies meet the opening of the next lane.
            var random = new Random(1);
            PriorityQueue<Message, int> slow = new();
            for (int count = 0; callee.Receive() is var call && call.Text != "end"; count++)
            {
                slow.Enqueue(call, call.Text == "slow" ? count + random.Next(1, 150) : count);
                for (; slow.TryPeek(out var due, out int at) && at <= count; answered++)
                {
                    slow.Dequeue().Reply();
                    due.Dispose();
                }
            }
        });

        for (int i = 0; i < 100 * 100; i++)
        {
            string text = i % 100 == 0 ? "slow" : "quick";
            SendOptions options = text == "slow" ? new() { Timeout = TimeSpan.FromMilliseconds(1) } : NoDeadline;
            delivered += Record.Exception(() => caller.Call(callee.Id, text, options).Dispose()) is null ? 1 : 0;
        }
        caller.Send(callee.Id, "end");
        await serving;
        callee.List();
        Assert.True(answered > delivered);
        Assert.Equal(answered - delivered, callee.FailedReplies);
    }

    [Fact]
    public async Task Reply_ByNameOrBeforeTheCallWasReceived_Arrives()
    {
        var (caller, callee) = (Connect(), Connect());
        caller.AcquireName(Name);
        var (named, call) = CallByLane(caller, callee);
        callee.Send(Name, "by name", new() { ReplyCookie = call.Cookie });
        var unread = caller.CallAsync(callee.Id, "question", NoDeadline with { Cookie = 1000 });
        await callee.WaitForMessageAsync();
        callee.Send(caller.Id, "in advance", new() { ReplyCookie = 1000 });

        Assert.Equal(("by name", "in advance"), ((await named).Text, (await unread).Text));
        using var answered = await callee.ReceiveAsync();
        Refused(Errno.EPERM, () => callee.Send(caller.Id, "again", new() { ReplyCookie = answered.Cookie }));
    }

    private static (Task<Message> Pending, Message Call) CallByLane(
        BusConnection caller, BusConnection callee, SendOptions? options = null, CancellationToken cancellation = default)
    {
        if (!Array.Exists(caller.Lanes.Active, lane => lane.IsOpen))
            OpenLane(caller, callee);
        var pending = caller.CallAsync(callee.Id, "question", options ?? NoDeadline, cancellation).AsTask();
        var call = callee.Receive(CancellationToken.None);
        Assert.NotNull(call.Lease.Lane);
        return (pending, call);
    }
}
