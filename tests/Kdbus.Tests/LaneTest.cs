using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;
using Kdbus.Lanes;
using Kdbus.Linux;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests;

public abstract class LaneTest : BusTest
{
    protected static readonly ConnectOptions WithLanes = new() { Lanes = true };

    protected LaneTest()
    {
    }

    private protected LaneTest(Limits limits)
        : base(limits)
    {
    }

    /// <summary>Talks until the broker has granted a lane and both ends have taken it up. Returns the sender's end.</summary>
    private protected static Lane OpenLane(BusConnection sender, BusConnection receiver)
    {
        while (true)
        {
            sender.Send(receiver.Id, "warm");
            receiver.Receive().Dispose();
            if (Array.Find(sender.Lanes.Active, lane => lane.Peer == receiver.Id && lane.IsOpen) is Lane open)
                return open;
        }
    }

    /// <summary>Connects as a client of release 0.1.0 would, as far as lanes go.</summary>
    protected BusConnection ConnectWithFirstRevision()
    {
        BusConnection bus = Connect();
        bus.Lanes.Channel.Memory.Header.KnownLaneRevision = LaneRevision.First;
        return bus;
    }

    /// <summary>Sends one message and receives it. Returns whether it came by a lane.</summary>
    protected static bool TakesLane(BusConnection sender, Destination to, BusConnection receiver)
    {
        sender.Send(to, "probe");
        using var message = receiver.Receive();
        Assert.Equal(("probe", to.Name), (message.Text, message.Destination.Name));
        return message.Lease.Lane is not null;
    }

    /// <summary>Far more than the broker waits for. It announces a lane before it confirms the send that earned it.</summary>
    protected static void AssertNoLaneIsOffered(BusConnection sender, BusConnection receiver)
    {
        uint before = sender.Lanes.Changes;
        for (int i = 0; i < 300; i++)
        {
            sender.Send(receiver.Id, "warm");
            receiver.Receive().Dispose();
        }
        Assert.Equal(before, sender.Lanes.Changes);
    }

    /// <summary>A connection tends its lanes only when it is used.</summary>
    protected static void KeepLookingUntil(Func<bool> condition, params BusConnection[] connections) =>
        Assert.True(SpinWait.SpinUntil(() => connections.All(bus => !bus.TryPeek(out _)) && condition(), Patience));

    /// <summary>Keeps large payloads going through the broker. Otherwise many of them would earn a new lane.</summary>
    protected void GrantNoArenas() => Configure(bus => bus.Lanes.ArenaBytesPerUser = 0);

    /// <summary>Changes the bus on the broker's own thread.</summary>
    private protected void Configure(Action<Bus> change)
    {
        var done = new TaskCompletionSource();
        Broker.Runtime.Loop.Post(() =>
        {
            change(Broker.Runtime.Domain.FindBus(DomainLocation.UserBusName));
            done.SetResult();
        });
        Assert.True(done.Task.Wait(Patience));
    }
}
