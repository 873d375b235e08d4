using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using System.Text;
using Kdbus.Broker;
using static Kdbus.AfBusDeliveryTraits;

namespace Kdbus.Tests.AfBus;

public sealed class FilterHookTests : TrafficTest
{
    private readonly ConcurrentQueue<Seen> _seen = [];
    private readonly AfBusSocket _listener;
    private Func<AfBusAddress, AfBusVerdict> _judge = _ => AfBusVerdict.Accept;

    public FilterHookTests()
        : this(new StrongBox<AfBusFilter>())
    {
    }

    private FilterHookTests(StrongBox<AfBusFilter> hook)
        : base(new BusBrokerOptions { PacketFilter = (in delivery) => hook.Value(delivery) })
    {
        _listener = Listen(backlog: 1);
        hook.Value = (in copy) =>
        {
            Assert.Equal(BusPath, copy.BusPath);
            _seen.Enqueue(new(Encoding.UTF8.GetString(copy.Payload), copy.Source, copy.Destination, copy.Recipient, copy.Traits));
            return _judge(copy.Recipient);
        };
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Hook_EachKindOfPacket_SeesEachCopyOnce(bool passesCredentials)
    {
        _listener.PassCredentials = passesCredentials;
        var (joined, other, unjoined) = (Admit(_listener), Admit(_listener), Admit(_listener, join: false));
        var (first, second, master) = (joined.Client.LocalAddress, other.Client.LocalAddress, AfBusAddress.Master);
        other.Client.PassCredentials = passesCredentials;

        Send(unjoined.Client, master, "up");
        Send(unjoined.Accepted, master, "down");
        other.Accepted.SetEavesdropping(true);
        Send(joined.Client, first, "one");
        await joined.Client.SendToAsync(AllJoined, "all"u8.ToArray());

        Seen[] expected =
        [
            new("up", unjoined.Client.LocalAddress, master, master, ToMaster | ToMainRecipient),
            new("down", master, master, unjoined.Client.LocalAddress, FromMaster | ToMainRecipient),
            new("one", first, first, first, FromJoinedClient | ToMainRecipient),
            new("one", first, first, second, FromJoinedClient | ToEavesdropper),
            new("all", first, AllJoined, first, FromJoinedClient | Multicast),
            new("all", first, AllJoined, second, FromJoinedClient | Multicast | ToEavesdropper),
        ];
        Assert.Equal(expected, _seen);
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    public void Hook_DropsOrThrowsForTheMainRecipient_SenderIsToldAndNobodyGetsIt(bool isOverheard, bool throws)
    {
        var (sender, receiver, third) = (Admit(_listener).Client, Admit(_listener).Client, Admit(_listener));
        third.Accepted.SetEavesdropping(isOverheard);
        _judge = to => to != receiver.LocalAddress ? AfBusVerdict.Accept
            : throws ? throw new InvalidOperationException()
            : AfBusVerdict.Drop;

        FailsWith(Errno.EPERM, () => Send(sender, receiver.LocalAddress, "dropped"));

        Assert.All([receiver, third.Client], client => Assert.Empty(TakeAll(client)));
    }

    [Fact]
    public void Hook_DropsTheCopyForAFullQueue_IsSilentAndHoldsNobodyUp()
    {
        var clients = JoinClients(_listener, 2);
        SendUntilFull(clients[0], clients[1].LocalAddress);
        _judge = to => to == clients[1].LocalAddress ? AfBusVerdict.Drop : AfBusVerdict.Accept;

        Send(clients[0], AllJoined, "news");

        Assert.Equal(["news"], TakeAll(clients[0]));
        Assert.Equal(["x", "x"], TakeAll(clients[1]));
    }

    [Fact]
    public void Hook_ReplacesSomeCopies_ChangesOnlyTheirBytes()
    {
        var clients = JoinClients(_listener, 4);
        string[] texts = ["a longer one", "sent", "", "z"];
        _judge = to => texts[to.Client - 1] is not "sent" and string text
            ? AfBusVerdict.Replace(Encoding.UTF8.GetBytes(text))
            : AfBusVerdict.Accept;
        using var file = File.OpenHandle("/dev/null");
        clients[0].PassCredentials = true;

        clients[0].SendTo(AllJoined, "sent"u8, [file]);

        foreach (var (client, expected) in clients.Zip(texts))
        {
            var (text, packet) = Receive(client);
            Assert.Equal((expected, clients[0].LocalAddress, AllJoined), (text, packet.Source, packet.Destination));
            Assert.Equal((ulong)Environment.ProcessId, packet.Metadata.ProcessIds.Value.ProcessId);
            Assert.Single(packet.Descriptors).Dispose();
        }
    }

    private sealed record Seen(
        string Text, AfBusAddress Source, AfBusAddress Destination, AfBusAddress Recipient, AfBusDeliveryTraits Traits);
}
