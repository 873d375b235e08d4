using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Tests;

public sealed class CallTests : BusTest
{
    private readonly Peer _caller, _callee;

    public CallTests() => (_caller, _callee) = (Connect(flags: 0, pool: 4096), Connect(Stranger));

    [Fact]
    [Trait("Promise", "reply/native-and-ioctl")]
    public void Reply_ToAnOpenCall_PassesOnceDespitePolicy()
    {
        Ok(_caller.Send(To(_callee).AsCall(5)));
        Assert.Equal(EPERM, _callee.Send(To(_caller)));
        Assert.Equal(EPERM, _callee.Send(To(_caller).AsReply(6)));
        Assert.Equal(EPERM, Connect().Send(To(_caller).AsReply(5)));
        Assert.Equal([None, EPERM], [_callee.Send(To(_caller).AsReply(5)), _callee.Send(To(_caller).AsReply(5))]);
        AdvanceTo(Later);
        Assert.Equal("#5", _caller.Drain());
    }

    [Fact]
    public void Reply_ToASynchronousCall_BypassesTheQueue()
    {
        Ok(_caller.SendSync(To(_callee).AsCall(5)));
        Assert.True(_caller.IsWaiting);
        Ok(_callee.Send(To(_caller, Memfd()).AsReply(5)));
        Assert.Equal([(1, None)], _caller.Link.Outcomes);
        Assert.Equal(new MessageInfo(0, 104), _caller.Link.Reply);
        Assert.Equal([Fd.Sealed], _caller.Process.Installed);
        Assert.Equal((0, ""), (_caller.Link.Wakeups, _caller.Drain()));
        Ok(_caller.Free(0));
    }

    [Fact]
    public void Reply_WhenSeveralWindowsFit_UsesTheNewest()
    {
        Ok(_caller.Send(To(_callee).AsCall(5, 2000)));
        Ok(_caller.Send(To(_callee).AsCall(5, 3000)));
        Ok(_caller.Send(To(Connect()).AsCall(5, 4000)));
        Ok(_callee.Send(To(_caller).AsReply(5)));
        AdvanceTo(2000);
        Assert.Equal("#5, ReplyTimeout 5", _caller.Drain());
        Assert.Equal(4000UL, Domain.NextDeadline);
    }

    [Theory]
    [InlineData("deadline", "ReplyTimeout 5", ETIMEDOUT)]
    [InlineData("drop", "ReplyDead 5", EPIPE)]
    [InlineData("close", "ReplyDead 5", EPIPE)]
    [InlineData("read and close", "ReplyDead 5", EPIPE)]
    public void Call_LeftUnanswered_HasExactlyOneOutcome(string how, string notification, Errno outcome)
    {
        Ok(_caller.Send(To(_callee).AsCall(5)));
        Ok(_caller.SendSync(To(_callee).AsCall(6)));
        if (how == "deadline")
            AdvanceTo(Later);
        else if (how == "drop")
            Ok(Repeat(2, _ => _callee.TryReceive(ReceiveFlags.Drop)));
        else if (how == "read and close")
            Assert.Equal("#5, #6", _callee.Drain());
        _callee.Close();
        AdvanceTo(2 * Later);
        Assert.Equal(notification, _caller.Drain());
        Assert.Equal([(1, outcome)], _caller.Link.Outcomes);
    }

    [Fact]
    public void Deadlines_InAnyOrder_EachExpireOnTime()
    {
        ulong[] deadlines = [.. Enumerable.Range(2001, 60).Select(i => (ulong)i)];
        new Random(1).Shuffle(deadlines);
        Ok(Repeat(60, i => _caller.Send(To(_callee).AsCall(deadlines[i], deadlines[i]))));
        foreach (ulong answered in deadlines[..20])
            Ok(_callee.Send(To(_caller).AsReply(answered)));
        _caller.Drain();
        foreach (ulong deadline in deadlines[20..].Order())
        {
            Assert.Equal(deadline, Domain.NextDeadline);
            AdvanceTo(deadline);
            Assert.Equal($"ReplyTimeout {deadline}", _caller.Drain());
        }
    }

    [Fact]
    public void Call_PastItsDeadline_IsSentOnlyIfAsynchronous()
    {
        Assert.Equal(ETIMEDOUT, _caller.SendSync(To(999).AsCall(4, Host.MonotonicNow)));
        Ok(_caller.Send(To(_callee).AsCall(5, 1)));
        AdvanceTo(Host.MonotonicNow);
        Record timeout = _caller.Receive();
        Assert.Equal([120, 0, 0, _caller.Id, 0, 0, 0, 5], timeout.Header);
        Assert.Equal([ItemType.ReplyTimeout, ItemType.Timestamp], timeout.Types);
        Assert.Equal(("#5", EPERM), (_callee.Drain(), _callee.Send(To(_caller).AsReply(5))));
    }

    [Fact]
    public void Call_Cancelled_EndsOnceAndStaysQueued()
    {
        Ok(_caller.SendSync(To(_callee).AsCall()));
        _caller.Handle.CancelWait(new WaitToken(1));
        _caller.Handle.CancelWait(new WaitToken(1));
        Assert.Equal([(1, ECANCELED)], _caller.Link.Outcomes);
        Assert.Equal(("#1", EPERM), (_callee.Drain(), _callee.Send(To(_caller).AsReply())));
    }

    [Fact]
    public void Call_ResumedAfterAnInterruption_IsNotSentAgain()
    {
        Ok(_caller.SendSync(To(_callee).AsCall(5)));
        _caller.Process.InterruptedCookie = 5;
        Assert.Equal(EINVAL, _caller.SendSync(To(_callee, Vec(0)).AsCall(5)));
        Ok(_caller.SendSync(To(_callee).AsCall(5, deadline: 1)));
        Assert.Equal((true, "#5"), (_caller.IsWaiting, _callee.Drain()));
    }

    [Fact]
    public void Caller_ThatLeaves_EndsItsCalls()
    {
        Ok(_caller.SendSync(To(_callee).AsCall()));
        Ok(_caller.ByeBye());
        Assert.Equal([(1, ECONNRESET)], _caller.Link.Outcomes);
        Assert.Equal(("#1", ENXIO), (_callee.Drain(), _callee.Send(To(_caller).AsReply())));
    }

    [Fact]
    public void Call_ThatIsNotDelivered_OpensNoWindow()
    {
        Assert.Equal(ENOBUFS, _caller.SendSync(To(_callee, Vec(1 << 20)).AsCall()));
        Assert.Equal((false, EPERM), (_caller.IsWaiting, _callee.Send(To(_caller).AsReply())));
        Assert.Empty(_caller.Link.Outcomes);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Reply_Undeliverable_EndsASynchronousCallAndLeavesAnotherOpen(bool isMonitored)
    {
        if (isMonitored)
            Monitor();
        Ok(_caller.Send(To(_callee).AsCall(5)));
        (RawItem, Errno)[] replies = [(Pipes(1), ECOMM), (Vec(4096), ENOBUFS), (Vec(8, FakeProcess.Unmapped), EFAULT)];
        foreach ((RawItem item, Errno errno) in replies)
        {
            Ok(_caller.SendSync(To(_callee).AsCall(6)));
            Assert.Equal(errno, _callee.Send(To(_caller, item).AsReply(5)));
            Assert.Equal(errno, _callee.Send(To(_caller, item).AsReply(6)));
        }
        Assert.Equal([(1, EREMOTEIO), (1, ENOBUFS), (1, EFAULT)], _caller.Link.Outcomes);
        AdvanceTo(Later);
        Assert.Equal("ReplyTimeout 5", _caller.Drain());
    }

    [Fact]
    public void Timeout_ThatDoesNotFit_IsCounted()
    {
        Clog(_caller);
        Ok(_caller.Send(To(_callee).AsCall()));
        AdvanceTo(Later);
        Assert.Equal("dropped 1", _caller.Drain());
    }

    [Fact]
    public void Timeout_OfCookieZero_UsesTheRoomForRepliesToo()
    {
        Ok(Repeat(10, _ => _caller.Send(To(_callee).AsCall(0))));
        AdvanceTo(Later);
        Assert.Equal(string.Join(", ", Many(10, "ReplyTimeout 0")), _caller.Drain());
    }

    [Fact]
    public void Call_TimedOutButUnread_StillCountsTowardsTheLimit()
    {
        Ok(Repeat(128, _ => _caller.Send(To(_callee).AsCall(1, 2000))));
        AdvanceTo(2000);
        Assert.Equal(EMLINK, _caller.Send(To(_callee).AsCall()));
        _callee.Link.SilentlyTaken = 1;
        Ok(_caller.Send(To(_callee).AsCall()));
        _callee.Drain();
        Assert.Equal([None, EMLINK], [Repeat(127, _ => _caller.Send(To(_callee).AsCall())), _caller.Send(To(_callee).AsCall())]);
    }
}
