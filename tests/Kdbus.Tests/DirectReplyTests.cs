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
        var (caller, callee) = (Connect(), Connect());
        var (late, call) = CallByLane(caller, callee, new() { Timeout = TimeSpan.FromMilliseconds(500) });
        await RefusedAsync(Errno.ETIMEDOUT, late);
        OpenLane(caller, callee);
        call.Reply("late");

        callee.List();
        Assert.Equal(1, callee.FailedReplies);
    }

    [Fact]
    public async Task Reply_RacingWithCancellation_IsEitherReturnedOrReported()
    {
        var (caller, callee) = (Connect(), Connect());
        int cancelled = 0;
        for (int i = 0; i < 100; i++)
        {
            using var cancel = new CancellationTokenSource();
            var (pending, call) = CallByLane(caller, callee, cancellation: cancel.Token);
            var cancelling = cancel.CancelAsync();
            Thread.SpinWait(i * 60);
            call.Reply("answer");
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
