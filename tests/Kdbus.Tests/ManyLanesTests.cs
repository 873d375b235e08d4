using System.Globalization;
using Kdbus.Lanes;

namespace Kdbus.Tests;

/// <summary>A connection with many lanes: their order, their wake-ups, and the parking of idle ones.</summary>
public class ManyLanesTests : LaneTest
{
    public ManyLanesTests() => Configure(bus => bus.Lanes.IdleAfter = Patience);

    [Fact]
    public void Messages_OnHundredsOfLanes_ArriveInTheOrderSent()
    {
        var hub = Connect();
        BusConnection[] spokes = ConnectSpokes(hub, 300);
        var random = new Random(1);
        List<string> sent = [];
        List<(string, bool)> received = [];
        for (int i = 0; i < 3000; i++)
        {
            sent.Add($"{i}");
            spokes[random.Next(spokes.Length)].Send(hub.Id, sent[^1]);
            if (random.Next(3) == 0)
            {
                using var message = hub.Receive();
                received.Add((message.Text, message.Lease.Lane is not null));
            }
        }
        received.AddRange(Drain(hub, message => (message.Text, message.Lease.Lane is not null)));
        Assert.Equal(sent.Select(text => (text, true)), received);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Service_AsleepOnMoreLanesThanItHasFutexes_IsWokenByEach(bool awaited)
    {
        var hub = Connect(new() { Spin = false });
        BusConnection[] spokes = ConnectSpokes(hub, 40);
        Task serving = awaited ? ServeAsync() : OnThread(Serve);
        using (StopBroker())
        {
            foreach (var spoke in (BusConnection[])[.. spokes, .. spokes])
            {
                using var reply = await spoke.CallAsync(hub.Id, "question");
                Assert.Equal("question", reply.Text);
            }
        }
        await hub.DisposeAsync();
        await serving;

        void Serve()
        {
            foreach (var call in hub.ReceiveAll())
                call.Reply(call.Payload);
        }

        async Task ServeAsync()
        {
            await foreach (var call in hub.ReceiveAllAsync())
                call.Reply(call.Payload);
        }
    }

    [Fact]
    public void IdleLanes_BesideABusyOne_AreParkedUntilTheirPeersSendAgain()
    {
        var hub = Connect();
        BusConnection[] spokes = ConnectSpokes(hub, 20);
        for (int i = 0; i < 20_000; i++)
        {
            spokes[0].Send(hub.Id, "busy");
            hub.Receive().Dispose();
        }
        Assert.Single(hub.Lanes.Merge.Watched);
        Assert.All(hub.Lanes.Active, lane => Assert.True(lane.IsOpen));

        spokes[^1].Send(hub.Id, "first");
        spokes[0].Send(hub.Id, "second");
        Assert.Equal([("first", false), ("second", true)], Drain(hub, message => (message.Text, message.Lease.Lane is not null)));
        spokes[^1].Send(hub.Id, "third");
        Assert.Equal([("third", true)], Drain(hub, message => (message.Text, message.Lease.Lane is not null)));
    }

    [Fact]
    public async Task Messages_RacingWithTheParkingOfTheirLane_AllArriveInOrder()
    {
        const int Count = 5000;
        var hub = Connect();
        var spoke = ConnectSpokes(hub, 1)[0];
        Lane lane = hub.Lanes.Active.Single();
        using var isTaken = new SemaphoreSlim(0);
        var sending = OnThread(() =>
        {
            for (int i = 0; i < Count && (i == 0 || isTaken.Wait(Patience)); i++)
                spoke.Send(hub.Id, $"{i}");
        });

        var random = new Random(1);
        await OnThread(() =>
        {
            for (int i = 0; i < Count; i++)
            {
                using var message = hub.Receive();
                Assert.Equal(i, int.Parse(message.Text, CultureInfo.InvariantCulture));
                isTaken.Release();
                Thread.SpinWait(random.Next(30));
                lock (hub.Lanes.Lock)
                    hub.Lanes.Merge.TryPark(lane);
            }
        });
        await sending;
    }

    [Fact]
    public void ParkedLane_WhosePeerLeaves_IsFreed()
    {
        var hub = Connect();
        var spoke = ConnectSpokes(hub, 1)[0];
        lock (hub.Lanes.Lock)
            Assert.True(hub.Lanes.Merge.TryPark(hub.Lanes.Active.Single()));
        spoke.Dispose();

        KeepLookingUntil(() => hub.Lanes.Active.Length == 0, hub);
        Assert.Equal((0, 0), (hub.Lanes.Merge.ParkedCount, hub.Lanes.Merge.Watched.Count));
    }

    private BusConnection[] ConnectSpokes(BusConnection hub, int count)
    {
        BusConnection[] spokes = [.. Enumerable.Range(0, count).Select(_ => Connect(new() { PoolSize = 1 << 20 }))];
        Array.ForEach(spokes, spoke => OpenLane(spoke, hub));

        // Opening the later lanes may have taken long enough for earlier ones to be parked.
        foreach (var spoke in (BusConnection[])[.. spokes, .. spokes])
            OpenLane(spoke, hub);
        return spokes;
    }
}
