using System.Net.Sockets;

namespace Kdbus.Tests.AfBus;

public sealed class PacketOrderTests : TrafficTest
{
    [Fact]
    public async Task Receive_PacketsOfAnyLength_KeepsTheirBoundaries()
    {
        var (client, accepted) = Admit(Listen());
        string[] texts = ["a", "", "bcd", new('e', 4096)];
        foreach (string text in texts)
            Send(client, AfBusAddress.Master, text);
        await client.SendToAsync(AfBusAddress.Master, ReadOnlyMemory<byte>.Empty);

        Assert.Equal([.. texts, ""], TakeAll(accepted));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Receive_ShortBuffer_DropsTheRestUnlessItPeeks(bool isAsync)
    {
        var (client, accepted) = Admit(Listen());
        byte[] buffer = new byte[3];
        Send(accepted, AfBusAddress.Master, "abcdef");
        Send(accepted, AfBusAddress.Master, "xyz");

        Assert.Equal(("abc", true), await Read(SocketFlags.Peek));
        Assert.Equal(9, client.GetStatus().QueuedBytes);
        Assert.Equal(("abc", true), await Read(SocketFlags.None));
        Assert.Equal(("xyz", false), await Read(SocketFlags.Peek));
        Assert.Equal(("xyz", false), await Read(SocketFlags.None));
        Assert.Empty(TakeAll(client));

        async Task<(string, bool)> Read(SocketFlags flags)
        {
            var packet = isAsync ? await client.ReceiveFromAsync(buffer, flags) : client.ReceiveFrom(buffer, flags);
            return (System.Text.Encoding.UTF8.GetString(buffer, 0, packet.Length), packet.IsTruncated);
        }
    }

    [Fact]
    public async Task Peek_EmptyQueue_WaitsOrWouldBlock()
    {
        var (client, accepted) = Admit(Listen());
        client.Blocking = false;
        FailsWith(Errno.EAGAIN, () => client.ReceiveFrom(new byte[8], SocketFlags.Peek));

        var peek = client.ReceiveFromAsync(new byte[8], SocketFlags.Peek);
        Send(accepted, AfBusAddress.Master, "kept");

        Assert.Equal(4, (await peek).Length);
        Assert.Equal(["kept"], TakeAll(client));
    }

    [Fact]
    public async Task Receive_OutOfBandOrCancelled_LosesNothing()
    {
        var (client, accepted) = Admit(Listen());
        using var cancel = new CancellationTokenSource();
        Task[] waits =
        [
            client.ReceiveFromAsync(new byte[8], SocketFlags.None, cancel.Token).AsTask(),
            InBackground(() => client.ReceiveFrom(new byte[8], SocketFlags.None, cancel.Token)),
        ];
        await cancel.CancelAsync();
        foreach (var wait in waits)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => wait);

        Send(accepted, AfBusAddress.Master, "kept");
        FailsWith(Errno.EOPNOTSUPP, () => client.ReceiveFrom(new byte[8], SocketFlags.OutOfBand));
        Assert.Equal(["kept"], TakeAll(client));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Receive_LongQueue_GivesAllInOrderBeforeItWouldBlockOrEnds(bool hangsUp)
    {
        var (client, accepted) = Admit(Listen(backlog: 5000));
        string[] texts = [.. Enumerable.Range(0, 5000).Select(number => $"{number}")];
        accepted.SendBatchTo(
            AfBusAddress.Master, [.. texts.Select(text => (ReadOnlyMemory<byte>)System.Text.Encoding.UTF8.GetBytes(text))]);
        if (hangsUp)
            accepted.Shutdown(SocketShutdown.Send);

        Assert.Equal(texts, TakeAll(client));
    }

    [Fact]
    public async Task Multicast_RacingSenders_AllAgreeOnOneOrderAndNoQueueOverfills()
    {
        const int Each = 300;
        var listener = Listen(backlog: 3);
        var senders = JoinClients(listener, 3);
        var readers = Enumerable.Range(1, 3).Select(_ => Admit(listener)).ToArray();
        foreach (var (client, accepted) in readers)
            accepted.AddAddress(new AfBusAddress(1, client.LocalAddress.Client));

        var orders = readers.Select(_ => new List<(AfBusAddress Source, string Text)>()).ToArray();
        await Task.WhenAll([
            .. senders.Select(sender => InBackground(() =>
            {
                for (int number = 0; number < Each; number++)
                    Send(sender, AfBusAddress.Multicast(1), $"{number}");
            })),
            .. readers.Zip(orders, (reader, order) => InBackground(() =>
            {
                while (order.Count < Each * senders.Length)
                {
                    Assert.InRange(reader.Accepted.GetStatus().PeerQueueLength, 0, 4);
                    var (text, packet) = Receive(reader.Client);
                    order.Add((packet.Source, text));
                }
            }))]);

        Assert.All(orders, order => Assert.Equal(orders[0], order));
        Assert.All(orders[0].GroupBy(seen => seen.Source, seen => seen.Text),
            texts => Assert.Equal(Enumerable.Range(0, Each).Select(number => $"{number}"), texts));
    }

    [Fact]
    public async Task Unicast_AnswersAMulticast_NeverOvertakesIt()
    {
        const int Rounds = 300;
        var clients = JoinClients(Listen(backlog: 2 * Rounds), 3);
        var (asker, answerer, third) = (clients[0], clients[1], clients[2]);
        var answers = InBackground(() =>
        {
            for (int round = 0; round < Rounds; round++)
                Send(answerer, third.LocalAddress, $"re {Receive(answerer).Text}");
        });

        for (int round = 0; round < Rounds; round++)
        {
            Send(asker, AllJoined, $"{round}");
            Assert.Equal(($"{round}", $"re {round}"), (Receive(third).Text, Receive(third).Text));
        }
        await answers;
    }
}
