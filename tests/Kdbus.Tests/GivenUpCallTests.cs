using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

/// <summary>A call that times out or is cancelled leaves its lane open.</summary>
public class GivenUpCallTests : LaneTest
{
    private static readonly SendOptions NoDeadline = new() { Timeout = Timeout.InfiniteTimeSpan };

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Call_ThatTimesOut_LeavesItsLaneOpenAndItsReplyRefused(bool awaited)
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        SendOptions brief = new() { Timeout = TimeSpan.FromMilliseconds(200) };
        await RefusedAsync(
            Errno.ETIMEDOUT,
            awaited ? caller.CallAsync(callee.Id, "", brief).AsTask() : OnThread(() => caller.Call(callee.Id, "", brief)));

        using var call = await callee.ReceiveAsync();
        Assert.NotNull(call.Lease.Lane);
        Refused(Errno.EPERM, () => callee.Send(caller.Id, "late", new() { ReplyCookie = call.Cookie }));
        Assert.True(lane.IsOpen);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(LaneLayout.MaxPayloadSize + 1)]
    public async Task Calls_CancelledBeyondTheLimitOnOpenOnes_AllTakeOneLane(int replySize)
    {
        const int Count = 3 * LaneLayout.OpenCalls;
        GrantNoArenas();
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        for (int i = 0; i < Count; i++)
        {
            using var cancel = new CancellationTokenSource();
            var doomed = caller.CallAsync(callee.Id, "doomed", NoDeadline, cancel.Token).AsTask();
            var kept = caller.CallAsync(callee.Id, "kept", NoDeadline).AsTask();
            using var first = await callee.ReceiveAsync();
            using var second = await callee.ReceiveAsync();
            Assert.NotNull(first.Lease.Lane);
            second.Reply(new byte[replySize]);
            (await kept).Dispose();
            await cancel.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => doomed);
            first.Reply(new byte[replySize]);
            caller.List();
        }

        callee.List();
        Assert.Equal((true, Count), (lane.IsOpen, callee.FailedReplies));
    }

    [Fact]
    public async Task Calls_CancelledWhileTheirLaneIsFull_LeaveItOpen()
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        using var cancel = new CancellationTokenSource();
        var calls =
            Enumerable.Range(0, 50).Select(_ => caller.CallAsync(callee.Id, "", NoDeadline, cancel.Token).AsTask()).ToList();
        Fill(caller, callee);
        await cancel.CancelAsync();

        foreach (Task call in calls)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => call);
        Assert.True(lane.IsOpen);
    }

    [Fact]
    public async Task Call_CancelledWhileTheBrokerIsStopped_NeedsNoBroker()
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        using var cancel = new CancellationTokenSource();
        using (StopBroker())
        {
            var call = caller.CallAsync(callee.Id, "question", NoDeadline, cancel.Token).AsTask();
            await cancel.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => call);
            Assert.Empty(lane.Calls);
        }
    }

    [Fact]
    public async Task Reply_ThatWaitedForRoomWhileItsCallWasGivenUp_IsRefused()
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        using var cancel = new CancellationTokenSource();
        var calling = caller.CallAsync(callee.Id, "question", NoDeadline, cancel.Token).AsTask();
        using var call = await callee.ReceiveAsync();
        Lanes.OwedReply owed;
        lock (callee.Lanes.Lock)
            Assert.True(callee.Lanes.Owed.TryClaimForBroker(caller.Id, call.Cookie, out owed, out _));
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => calling);
        Assert.False(callee.TryPeek(out _));
        lock (callee.Lanes.Lock)
            callee.Lanes.Owed.EndClaim(caller.Id, call.Cookie, owed, mayTryAgain: true);

        Refused(Errno.EPERM, () => callee.Send(caller.Id, "late", new() { ReplyCookie = call.Cookie }));
        Assert.True(lane.IsOpen);
    }

    [Fact]
    public void Caller_ThatGivesUpMoreCallsThanItCanHaveOpen_LosesItsLane()
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        for (int i = 0; i < 2 * LaneLayout.OpenCalls; i++)
            Assert.True(lane.Messages.TryPublishAbandon(cookie: 1));
        KeepLookingUntil(() => !lane.IsOpen, callee);
    }

    [Fact]
    public async Task Callee_ThatClaimsToBeReplyingForEver_LosesItsLaneAndCannotKeepACallOpen()
    {
        var (caller, callee) = (Connect(), Connect());
        var lane = OpenLane(caller, callee);
        callee.Lanes.Active.Single().Replies.BeginWriting();
        using var cancel = new CancellationTokenSource();
        var call = caller.CallAsync(callee.Id, "question", NoDeadline, cancel.Token).AsTask();
        await cancel.CancelAsync();

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => call);
        Assert.False(lane.IsOpen);
    }
}
