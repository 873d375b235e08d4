namespace Kdbus.Tests.AfBus;

public sealed class SendBufferTests : TrafficTest
{
    private const int Overhead = 32;

    [Theory]
    [InlineData(1001, 1001 - Overhead)]
    [InlineData(8 << 20, 2 << 20)]
    public async Task Send_LongerThanTheBufferAllowsOrTwoMebibytes_IsTooLarge(int buffer, int longest)
    {
        var (client, accepted) = Admit(ListenWithBuffer(buffer));
        byte[] sent = new byte[longest];
        byte[] received = new byte[longest + 1];
        new Random(1).NextBytes(sent);

        FailsWith(Errno.EMSGSIZE, () => client.SendTo(AfBusAddress.Master, received));
        await client.SendToAsync(AfBusAddress.Master, sent);

        Assert.Equal(longest, accepted.ReceiveFrom(received).Length);
        Assert.True(received.AsSpan().StartsWith(sent));
    }

    [Fact]
    public void Unicast_Unread_CountsAgainstItsSenderAndAQuarterEndsWritable()
    {
        var (client, accepted) = Admit(ListenWithBuffer(400));

        client.SendTo(AfBusAddress.Master, new byte[100 - Overhead]);
        Assert.True(client.GetStatus() is { SendBufferUse: 100, Events: AfBusEvents.Writable });
        client.SendTo(AfBusAddress.Master, new byte[3]);
        Assert.True(client.GetStatus() is { SendBufferUse: 135, Events: AfBusEvents.None });
        Assert.True(accepted.GetStatus() is { QueuedBytes: 71, SendBufferUse: 0 });

        TakeAll(accepted);
        Assert.Equal((0, 0), (client.GetStatus().SendBufferUse, accepted.GetStatus().QueuedBytes));
    }

    [Fact]
    public void Multicast_Unread_CountsOnceAgainstItsSenderUntilTheLastCopyIsRead()
    {
        var clients = JoinClients(Listen(), 3);
        clients[0].SendTo(AllJoined, new byte[8]);

        foreach (var reader in clients)
        {
            Assert.Equal([8 + Overhead, 0, 0], clients.Select(client => client.GetStatus().SendBufferUse));
            Receive(reader);
        }
        Assert.Equal(0, clients[0].GetStatus().SendBufferUse);
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Send_BufferPinnedByOneReader_GoesOnOnceThatReadsOrTheMasterDropsIt(bool isAsync, bool drops)
    {
        var listener = ListenWithBuffer(400);
        var (sender, healthy, stalled) = (Admit(listener), Admit(listener), Admit(listener));
        Assert.Equal(4, SendUntilFull(sender.Client, AllJoined, 100 - Overhead));
        TakeAll(sender.Client);
        TakeAll(healthy.Client);
        var send = StartWaiting(isAsync, sender.Client, healthy.Client.LocalAddress);

        Assert.True(stalled.Accepted.GetStatus() is { IsPeerHoldingUpSenders: true, IsPeerQueueFull: false });
        Assert.All([sender.Accepted, healthy.Accepted], accepted => Assert.False(accepted.GetStatus().IsPeerHoldingUpSenders));
        if (drops)
            stalled.Accepted.Dispose();
        else
            Receive(stalled.Client);

        await send;
        Assert.Equal(["late"], TakeAll(healthy.Client));
    }

    [Fact]
    public void Status_SenderWithAUsedUpBufferHasLeft_BlamesNoReader()
    {
        var listener = ListenWithBuffer(400);
        var (sender, reader) = (Admit(listener), Admit(listener));
        int count = SendUntilFull(sender.Client, reader.Client.LocalAddress);

        sender.Client.Dispose();
        Assert.True(Receive(sender.Accepted).Packet.IsEndOfStream);

        Assert.False(reader.Accepted.GetStatus().IsPeerHoldingUpSenders);
        Assert.Equal(count, TakeAll(reader.Client).Count);
    }

    [Fact]
    public async Task Multicast_PoolOfOneReaderFull_ReachesNobodyAndTheMasterSeesWhy()
    {
        var listener = ListenWithBuffer(64 << 20);
        var (sender, stalled) = (Admit(listener).Client, Admit(listener));
        SendUntilFull(sender, stalled.Client.LocalAddress, 1 << 20);
        Assert.Equal(0, SendUntilFull(sender, AllJoined, 1 << 20));
        var send = sender.SendToAsync(AllJoined, new byte[1 << 20]).AsTask();

        Assert.True(SpinWait.SpinUntil(() => stalled.Accepted.GetStatus().IsPeerHoldingUpSenders, 30_000));
        Assert.Empty(TakeAll(sender));
        Receive(stalled.Client);
        await send;
        Assert.Equal(1 << 20, sender.GetStatus().QueuedBytes);
    }

    private AfBusSocket ListenWithBuffer(int bytes)
    {
        var listener = Listen();
        listener.SetSendBufferSize(bytes);
        return listener;
    }
}
