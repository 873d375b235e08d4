using Kdbus.Lanes;
using Kdbus.Linux;
using Kdbus.Peers;

namespace Kdbus.Tests;

public sealed class SenderAtConnectTests : LaneTest
{
    private static readonly CredentialsAtConnect Self =
        new(CurrentProcess.EffectiveUserId, CurrentProcess.EffectiveGroupId, (ulong)Environment.ProcessId);

    [Fact]
    public void Sender_OnALane_IsKnownAndThenNeedsNoBrokerAndNoMemory()
    {
        (BusConnection sender, BusConnection receiver) = (Connect(WithLanes), Connect(WithLanes));
        Lane lane = OpenLane(sender, receiver);
        using (Message first = Pass(sender, receiver))
            Assert.Equal((true, Self), (first.Lease.Lane is not null, first.GetSenderAtConnect()));

        using IDisposable stopped = StopBroker();
        using Message second = Pass(sender, receiver);
        Assert.True(AreBothKnown(second));
        long before = GC.GetAllocatedBytesForCurrentThread();
        bool areKnown = AreBothKnown(second);
        long allocated = GC.GetAllocatedBytesForCurrentThread() - before;

        Assert.Equal((true, 0, true), (areKnown, allocated, lane.IsOpen));

        static bool AreBothKnown(Message message) =>
            message.GetSenderAtConnect() == Self && message.GetSenderAtConnectAsync().AsTask().IsCompletedSuccessfully;
    }

    [Fact]
    public async Task AsyncForm_WhileTheBrokerIsStopped_ReturnsAndSharesOneQuery()
    {
        Message message = Pass(Connect(), Connect());
        Task<CredentialsAtConnect?> first;
        using (StopBroker())
        {
            first = message.GetSenderAtConnectAsync().AsTask();
            Assert.Same(first, message.GetSenderAtConnectAsync().AsTask());
            Assert.False(first.IsCompleted);
            message.Dispose();
        }
        Assert.Equal(Self, await first);
    }

    [Fact]
    public void Sender_WithholdsMetadata_ShowsOnlyTheRest()
    {
        BusConnection receiver = Connect();

        Assert.Null(SenderOf(Connect(new() { SendMetadata = MetadataKinds.ProcessIds }), receiver));
        Assert.Equal(
            Self with { ProcessId = 0 }, SenderOf(Connect(new() { SendMetadata = MetadataKinds.Credentials }), receiver));
    }

    [Fact]
    public void Sender_IsAProxy_ShowsWhomItStandsFor() => Assert.Equal(
        new CredentialsAtConnect(2, 6, 0),
        SenderOf(Connect(new() { FakeCredentials = new Credentials(1, 2, 3, 4, 5, 6, 7, 8) }), Connect()));

    [Fact]
    public void Sender_HasLeft_IsKnownOnlyIfAskedAboutBefore()
    {
        (BusConnection known, BusConnection unknown, BusConnection receiver) = (Connect(), Connect(), Connect());
        Assert.Equal(Self, SenderOf(known, receiver));
        using Message fromKnown = Pass(known, receiver), fromUnknown = Pass(unknown, receiver);

        known.Dispose();
        unknown.Dispose();

        Assert.Equal((Self, null), (fromKnown.GetSenderAtConnect(), fromUnknown.GetSenderAtConnect()));
    }

    [Fact]
    public void Sender_ForASandbox_IsKnownOnlyIfVisible()
    {
        using var endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        endpoint.SetPolicy(new NamePolicy(Name, PolicyGrant.World(AccessLevel.See)));
        BusConnection sandboxed = Connect(path: endpoint.EndpointPath);
        BusConnection visible = Connect();
        visible.AcquireName(Name);

        Assert.Equal((Self, null), (SenderOf(visible, sandboxed), SenderOf(Connect(), sandboxed)));
    }

    [Fact]
    public void Query_Fails_ThrowsInPlaceOfAnAnswer()
    {
        BusConnection receiver = Connect();
        using Message message = Pass(Connect(), receiver);

        receiver.Dispose();

        Assert.Throws<ObjectDisposedException>(() => message.GetSenderAtConnect());
    }

    [Fact]
    public void RecentPeers_AfterManyOthers_KeepThoseInUseAndStayBounded()
    {
        const int Capacity = 8;
        var peers = new RecentPeers<ulong>(Capacity);
        for (ulong id = 1; id <= 100; id++)
        {
            peers.Set(new ConnectionId(id), id);
            Assert.True(peers.TryGet(new ConnectionId(1), out ulong first) && first == 1);
        }

        Assert.False(peers.TryGet(new ConnectionId(100 - (2 * Capacity)), out _));
        Assert.True(peers.TryGet(new ConnectionId(100 - Capacity + 2), out _));
    }

    [Fact]
    public void SendTimeCredentials_InTheSteadyState_CostTheBrokerNoMemory()
    {
        BusConnection sender = Connect();
        BusConnection receiver = Connect(new() { ReceiveMetadata = MetadataKinds.Credentials | MetadataKinds.ProcessIds });
        AllocatedByBrokerFor(sends: 200);

        // Asking the broker's thread allocates a little, so this is less than a byte for each send.
        Assert.InRange(AllocatedByBrokerFor(sends: 1000), 0, 999);

        long AllocatedByBrokerFor(int sends)
        {
            long allocated = 0;
            Configure(_ => allocated -= GC.GetAllocatedBytesForCurrentThread());
            for (int i = 0; i < sends; i++)
                Pass(sender, receiver).Dispose();
            Configure(_ => allocated += GC.GetAllocatedBytesForCurrentThread());
            return allocated;
        }
    }

    private static Message Pass(BusConnection sender, BusConnection receiver)
    {
        sender.Send(receiver.Id, "hello");
        return receiver.Receive();
    }

    private static CredentialsAtConnect? SenderOf(BusConnection sender, BusConnection receiver)
    {
        using Message message = Pass(sender, receiver);
        return message.GetSenderAtConnect();
    }
}
