using Kdbus.Linux;
using Kdbus.Polling;

namespace Kdbus.Tests;

/// <summary>Polling for tasks: what it costs a process, and that no continuation can hold up the others.</summary>
public class AwaitedCallTests : LaneTest
{
    [Theory]
    [InlineData("allocate-on-lane")]
    [InlineData("allocate-through-broker")]
    public void AwaitedCalls_OnceWarm_AllocateNothing(string order)
    {
        using var peer = new LanePeer([], AppContext.BaseDirectory, "awaiting", Broker.BusPath);
        Assert.Equal("0 0", $"{peer.Ask($"{order} 1")} {peer.Ask($"{order} 64")}");
    }

    [Fact]
    public void Connections_ThatAwaitOnLanes_NeedNoThreadsOfTheirOwn()
    {
        using var peer = new LanePeer([], AppContext.BaseDirectory, "awaiting", Broker.BusPath);
        Assert.Equal(peer.Ask("threads 1"), peer.Ask("threads 200"));
    }

    [Fact]
    public void Continuation_ThatBlocksThePoller_HoldsUpNoOtherCall()
    {
        using var peer = new LanePeer([], AppContext.BaseDirectory, "awaiting", Broker.BusPath);
        peer.Do("block");
    }

    [Fact]
    public async Task Tasks_OnALaneOfTheFirstRevision_AreWokenByTheirPeer()
    {
        var (caller, callee) = (Connect(new() { Spin = false }), Connect(new() { Spin = false }));
        callee.Lanes.Channel.Memory.Header.KnownLaneRevision = Protocol.Native.LaneRevision.First;
        Assert.False(OpenLane(caller, callee).IsSecondRevision);
        using (StopBroker())
        {
            for (int i = 0; i < 100; i++)
            {
                var receiving = callee.ReceiveAsync();
                var calling = caller.CallAsync(callee.Id, $"{i}");
                using var call = await receiving;
                call.Reply(call.Payload);
                using var reply = await calling;
                Assert.Equal($"{i}", reply.Text);
            }
        }
    }

    [Fact]
    public async Task Thread_WithASynchronizationContext_NeitherSpinsNorRunsThePoller()
    {
        var (caller, callee) = (Connect(), Connect());
        OpenLane(caller, callee);
        ValueTask<Message> calling = await OnThread(() =>
        {
            Assert.Equal(Environment.ProcessorCount == 1, new Spinner(enabled: true).Start().IsOver);
            SynchronizationContext.SetSynchronizationContext(new SynchronizationContext());
            Assert.True(new Spinner(enabled: true).Start().IsOver);
            ValueTask<Message> started = caller.CallAsync(callee.Id, "question");
            Assert.False(PollingRun.IsOnThisThread);
            return started;
        });

        Assert.False(calling.IsCompleted);
        (await callee.ReceiveAsync()).Reply("answer");
        Assert.Equal("answer", (await calling).Text);
    }

    [Fact]
    public void Bell_AtItsListeningEnd_CanBeNeitherWrittenNorReopened()
    {
        Assert.True(Bell.TryCreate(out Bell bell));
        Assert.True(bell.Listening.Write([0xFE, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]).Failed);
        Assert.ThrowsAny<IOException>(() => File.OpenHandle($"/proc/self/fd/{bell.Listening.Number}"));
        bell.Close();
    }
}
