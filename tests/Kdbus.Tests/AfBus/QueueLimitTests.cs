using System.Net.Sockets;

namespace Kdbus.Tests.AfBus;

public sealed class QueueLimitTests : TrafficTest
{
    [Theory]
    [InlineData(0)]
    [InlineData(10)]
    [InlineData(30)]
    public void Queue_Limit_AdmitsOneMoreAndIsAlwaysTenForTheMaster(int limit)
    {
        var listener = Listen(limit);
        var (first, second) = (Admit(listener), Admit(listener));
        listener.SetQueueLimit(2);
        var later = Admit(listener).Client;

        Assert.Equal(limit + 1, SendUntilFull(first.Client, second.Client.LocalAddress));
        Assert.Equal(3, SendUntilFull(first.Client, later.LocalAddress));
        Assert.Equal(11, SendUntilFull(first.Client, AfBusAddress.Master));
        Assert.Equal(limit + 1, TakeAll(second.Client).Count);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Unicast_FullQueue_WaitsUntilItIsRead(bool isAsync)
    {
        var (client, accepted) = Admit(Listen(backlog: 0));
        Send(accepted, AfBusAddress.Master, "first");
        var send = StartWaiting(isAsync, accepted, AfBusAddress.Master);

        Assert.Equal("first", Receive(client).Text);
        await send;
        Assert.Equal(["late"], TakeAll(client));
    }

    [Fact]
    public async Task Unicast_BehindAWaitingMulticast_DoesNotPassIt()
    {
        var listener = Listen(backlog: 2);
        var (sender, full, other) = (Admit(listener).Client, Admit(listener).Client, Admit(listener).Client);
        SendUntilFull(sender, full.LocalAddress);
        var first = sender.SendToAsync(AllJoined, "1"u8.ToArray());
        var second = sender.SendToAsync(other.LocalAddress, "2"u8.ToArray());

        Assert.Equal(0, SendUntilFull(sender, other.LocalAddress));
        TakeAll(full);
        await first;
        await second;
        Assert.Equal(["1", "2"], TakeAll(other));
    }

    [Fact]
    public async Task AcceptedSocket_ThatTheMasterHasForgotten_KeepsItsClientOnTheBus()
    {
        var (listener, client) = (Listen(), NewSocket());
        client.Connect(listener.Path);
        await Task.Run(() => listener.Accept().Join());
        GC.Collect();
        GC.WaitForPendingFinalizers();

        Send(client, client.LocalAddress, "still joined");
        Assert.Equal("still joined", Receive(client).Text);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Send_OwnQueueFull_FailsOrWaitsUntilItReads(bool isAsync)
    {
        var (client, accepted) = Admit(Listen(backlog: 0));
        Send(accepted, AfBusAddress.Master, "unread");
        Assert.Equal(0, SendUntilFull(client, AfBusAddress.Master));
        var send = StartWaiting(isAsync, client, AfBusAddress.Master);

        Receive(client);
        await send;
        Assert.Equal(["late"], TakeAll(accepted));
    }

    [Theory]
    [InlineData("unicast")]
    [InlineData("multicast")]
    [InlineData("overheard unicast")]
    public async Task Send_OneRecipientFullAndNoMoreWaiting_ReachesNobody(string kind)
    {
        var listener = Listen(backlog: 0);
        var (sender, before, full, after) = (Admit(listener).Client, Admit(listener), Admit(listener), Admit(listener));
        Send(full.Accepted, AfBusAddress.Master, "unread");
        after.Accepted.SetEavesdropping(kind == "overheard unicast");
        var to = kind == "multicast" ? AllJoined : full.Client.LocalAddress;

        Assert.Equal(0, SendUntilFull(sender, to));
        foreach (int milliseconds in new[] { 0, 10 })
        {
            sender.SendTimeout = TimeSpan.FromMilliseconds(milliseconds);
            FailsWith(Errno.EAGAIN, () => Send(sender, to, "timed out"));
        }
        sender.SendTimeout = Timeout.InfiniteTimeSpan;
        foreach (bool isAsync in new[] { false, true })
        {
            using var cancel = new CancellationTokenSource();
            var send = StartWaiting(isAsync, sender, to, cancel.Token);
            await cancel.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => send);
        }

        Assert.Equal(["unread"], TakeAll(full.Client));
        Assert.Equal(0, sender.GetStatus().SendBufferUse);
        Assert.All([sender, before.Client, full.Client, after.Client], client => Assert.Empty(TakeAll(client)));
    }

    [Fact]
    public async Task SendBatchAsync_LongerThanTheQueue_WaitsAndArrivesInOrder()
    {
        var (client, accepted) = Admit(Listen(backlog: 4));
        string[] texts = [.. Enumerable.Range(0, 20).Select(i => $"{i}")];
        ReadOnlyMemory<byte>[] packets = [.. texts.Select(text => System.Text.Encoding.UTF8.GetBytes(text).AsMemory())];

        var sending = accepted.SendBatchToAsync(AfBusAddress.Master, packets);
        List<string> received = [];
        while (received.Count < texts.Length)
            received.Add(Receive(client).Text);
        await sending;

        Assert.Equal(texts, received);
    }

    [Fact]
    public void SendBatch_TimesOut_SaysHowManyWent()
    {
        var (client, accepted) = Admit(Listen(backlog: 4));
        accepted.SendTimeout = TimeSpan.FromMilliseconds(200);

        var failure = FailsWith(Errno.EAGAIN, () => accepted.SendBatchTo(AfBusAddress.Master, new ReadOnlyMemory<byte>[9]));

        Assert.Equal(TakeAll(client).Count, failure.SentCount);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Multicast_TwoFullRecipients_WaitsForBothAndThenReachesAll(bool isAsync)
    {
        var listener = Listen(backlog: 0);
        var (sender, idle) = (Admit(listener).Client, Admit(listener).Client);
        var stalled = JoinClients(listener, 2);
        foreach (var reader in stalled)
            Send(sender, reader.LocalAddress, "unread");
        var send = StartWaiting(isAsync, sender, AllJoined);

        foreach (var reader in stalled)
        {
            Assert.Equal(0, idle.GetStatus().QueuedBytes);
            Assert.Equal("unread", Receive(reader).Text);
        }
        await send;
        Assert.All([sender, idle, .. stalled], client => Assert.Equal(["late"], TakeAll(client)));
    }

    [Fact]
    public void Multicast_FullRecipientHasShutDown_ReachesTheRest()
    {
        var clients = JoinClients(Listen(backlog: 0), 2);
        Send(clients[0], clients[1].LocalAddress, "unread");
        clients[1].Shutdown(SocketShutdown.Receive);

        Send(clients[0], AllJoined, "news");

        Assert.Equal(["news"], TakeAll(clients[0]));
        Assert.Equal(["unread"], TakeAll(clients[1]));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Master_ReaderWithAFullQueue_FindsAndDropsIt(bool isAsync)
    {
        var listener = Listen(backlog: 1);
        var (sender, healthy, stalled) = (Admit(listener), Admit(listener), Admit(listener));
        SendUntilFull(sender.Client, stalled.Client.LocalAddress);
        var send = StartWaiting(isAsync, sender.Client, AllJoined);

        var culprit = Assert.Single(
            [sender.Accepted, healthy.Accepted, stalled.Accepted], accepted => accepted.GetStatus().IsPeerHoldingUpSenders);
        Assert.Same(stalled.Accepted, culprit);
        Assert.True(culprit.GetStatus() is { IsPeerQueueFull: true, PeerQueueLength: 2 });
        culprit.Dispose();

        await send;
        Assert.Equal(["late"], TakeAll(healthy.Client));
        Assert.Equal(["x", "x"], TakeAll(stalled.Client));
    }

    [Fact]
    public void Writable_FullQueue_IsOffForItsPeerAndForJoinedClients()
    {
        var listener = Listen(backlog: 0);
        var (full, joined, unjoined) = (Admit(listener), Admit(listener), Admit(listener, join: false));
        AfBusSocket[] sockets = [full.Accepted, joined.Client, joined.Accepted, unjoined.Client];
        Send(full.Accepted, AfBusAddress.Master, "unread");

        Assert.Equal([false, false, true, true], sockets.Select(IsWritable));
        Receive(full.Client);
        Assert.All(sockets, socket => Assert.True(IsWritable(socket)));

        static bool IsWritable(AfBusSocket socket) => socket.GetStatus().Events.HasFlag(AfBusEvents.Writable);
    }

    [Fact]
    public void Events_ThroughTheLifeOfAConnection_AreThoseOfPoll()
    {
        var (listener, client) = (Listen(), NewSocket());
        Assert.Equal((AfBusEvents.None, AfBusEvents.HangUp), (listener.GetStatus().Events, client.GetStatus().Events));
        client.Connect(BusPath);
        Assert.True(listener.GetStatus() is { Events: AfBusEvents.Readable, QueuedBytes: 0 });
        var accepted = Keep(listener.Accept());
        Assert.Equal(AfBusEvents.None, Events());

        Send(accepted, AfBusAddress.Master, "one");
        Assert.Equal(AfBusEvents.Readable, Events());
        Receive(client);
        client.Shutdown(SocketShutdown.Receive);
        Assert.Equal(AfBusEvents.Readable | AfBusEvents.ReadHangUp, Events());

        Send(client, AfBusAddress.Master, "never read");
        accepted.Dispose();
        Assert.True(SpinWait.SpinUntil(() => Events().HasFlag(AfBusEvents.HangUp | AfBusEvents.Error), 30_000));
        FailsWith(Errno.ECONNRESET, () => Receive(client));
        Assert.Equal(AfBusEvents.Readable | AfBusEvents.ReadHangUp | AfBusEvents.HangUp, Events());

        AfBusEvents Events() => client.GetStatus().Events & ~AfBusEvents.Writable;
    }
}
