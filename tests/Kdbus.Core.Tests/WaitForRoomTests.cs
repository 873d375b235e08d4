using Kdbus.Core.Accounting;
using Kdbus.Core.State;

namespace Kdbus.Core.Tests;

public sealed class WaitForRoomTests : BusTest
{
    private readonly Peer _sender, _receiver;

    public WaitForRoomTests() : base(
        new Limits { QueuedMessages = 2, CallsPerConnection = 1, QueuedDescriptors = 2, QueuedMemfds = 2 })
    {
        (_sender, _receiver) = (Connect(setUp: process => process.WaitsForRoom = true), NameOwner());
        Ok(Repeat(2, _ => _sender.Send(To(_receiver))));
    }

    [Fact]
    public void Send_ToAFullQueue_IsToldOnceWhenToRepeat()
    {
        Peer monitor = Monitor();
        Waits(To(_receiver, Pipes(1)));
        Assert.True(_receiver.Link.IsRoomWanted);
        Assert.Empty(Host.Files);
        _receiver.Receive(ReceiveFlags.Peek);
        Assert.Empty(_sender.Link.Outcomes);
        Assert.Equal(("#1, #1", ""), (_receiver.Drain(), monitor.Drain()));
        Assert.Equal([(1, EAGAIN)], _sender.Link.Outcomes);
        Ok(_sender.Send(To(_receiver)));
        Assert.Equal(("#1", "#1"), (_receiver.Drain(), monitor.Drain()));
    }

    [Fact]
    public void Send_ToAFullPool_IsToldWhenEnoughIsFreed()
    {
        Peer small = Connect(pool: 4096);
        Clog(small);
        Waits(To(small, Vec(8)));
        Ok(small.Free(0));
        Assert.Empty(_sender.Link.Outcomes);
        Ok(small.Free(64));
        Assert.Equal([(1, EAGAIN)], _sender.Link.Outcomes);
    }

    [Fact]
    public void Call_AtTheLimit_IsToldWhenAnotherEnds()
    {
        _receiver.Drain();
        Ok(_sender.Send(To(_receiver).AsCall()));
        Waits(To(_receiver).AsCall(2));
        Assert.Equal("#1", _receiver.Drain());
        Assert.Empty(_sender.Link.Outcomes);
        Ok(_receiver.Send(To(_sender).AsReply()));
        Assert.Equal([(1, EAGAIN)], _sender.Link.Outcomes);
    }

    [Fact]
    public void Call_WaitingForRoom_EndsAtItsDeadline()
    {
        Waits(To(_receiver).AsCall(deadline: 5000));
        AdvanceTo(4999);
        Assert.Empty(_sender.Link.Outcomes);
        AdvanceTo(5000);
        _receiver.Drain();
        Assert.Equal([(1, ETIMEDOUT)], _sender.Link.Outcomes);
    }

    [Fact]
    public void Send_ThatCouldNeverBeDelivered_FailsAtOnce()
    {
        Peer empty = Connect(), refusing = Connect(flags: 0);
        Ok(Repeat(2, _ => _sender.Send(To(refusing))));
        Assert.Equal(ENOBUFS, _sender.Send(To(_receiver, Vec(Peer.DefaultPool / 6))));
        Assert.Equal(EMFILE, _sender.Send(To(empty, Pipes(3))));
        Assert.Equal(ENOBUFS, _sender.Send(To(empty, Many(3, Memfd()))));
        Assert.Equal(ECOMM, _sender.Send(To(refusing, Pipes(1))));
    }

    [Theory]
    [InlineData("cancel", ECANCELED)]
    [InlineData("sender leaves", ECONNRESET)]
    [InlineData("receiver leaves", EAGAIN)]
    [InlineData("name moves", EAGAIN)]
    public void Wait_EndedOtherwise_HasOneOutcome(string how, Errno outcome)
    {
        Waits(To(Service));
        if (how == "cancel")
            _sender.Handle.CancelWait(new WaitToken(1));
        else if (how == "receiver leaves")
            _receiver.Close();
        else
            Ok(how == "name moves" ? _receiver.Release() : _sender.ByeBye());
        Assert.Equal([(1, outcome)], _sender.Link.Outcomes);
        BusOwner.Close();
        Assert.Single(_sender.Link.Outcomes);
    }

    [Fact]
    public void Wait_WithTheTokenOfAnother_CancelsThatOne()
    {
        Waits(To(_receiver));
        Waits(To(_receiver));
        _receiver.Drain();
        Assert.Equal([(1, ECANCELED), (1, EAGAIN)], _sender.Link.Outcomes);
    }

    private void Waits(Outgoing message) => Assert.Equal((None, true), (_sender.Send(message), _sender.IsWaiting));
}
