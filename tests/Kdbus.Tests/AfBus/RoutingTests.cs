namespace Kdbus.Tests.AfBus;

public abstract class RoutingTests(bool usesTasks) : BothFormsTest(usesTasks)
{
    private static readonly AfBusAddress Unassigned = new(9, 9);

    [Fact]
    public void Packet_ForAddressZero_GoesToTheOtherEnd()
    {
        var ((client, accepted), (other, otherEnd)) = (Joined(), Joined());
        Say(client, Master, "up");
        Say(accepted, Master, "down");

        Assert.Equal(("up", client.LocalAddress, Master), Take(accepted));
        Assert.Equal(("down", Master, Master), Take(client));
        AssertNothingFor(client, accepted, other, otherEnd);
    }

    [Fact]
    public void Unicast_BetweenJoinedClients_LeavesTheMastersSocketsEmpty()
    {
        var ((sender, senderEnd), (receiver, receiverEnd)) = (Joined(new AfBusAddress(2, 1)), Joined(Extra));
        foreach (var to in new[] { receiver.LocalAddress, Extra })
        {
            Say(sender, to, "direct");
            Assert.Equal(("direct", sender.LocalAddress, to), Take(receiver));
        }
        Say(sender, sender.LocalAddress, "to itself");

        AssertOnly(sender, "to itself");
        AssertNothingFor(receiver, senderEnd, receiverEnd, Listener);
    }

    [Fact]
    public void Unicast_FromTheMaster_ReachesAJoinedClientThroughAnyAcceptedSocket()
    {
        var ((bystander, accepted), (receiver, _)) = (Unjoined(), Joined(Extra));
        Say(accepted, Extra, "across");

        Assert.Equal(("across", Master, Extra), Take(receiver));
        AssertNothingFor(bystander, accepted);
    }

    [Fact]
    public void Unicast_ThatNoJoinedClientHas_FallsToTheSendersAcceptedSocket()
    {
        var ((sender, senderEnd), (former, formerEnd), (unjoined, unjoinedEnd)) = (Joined(), Joined(Extra), Unjoined());
        formerEnd.RemoveAddress(Extra);

        foreach (var to in new[] { Unassigned, Extra, unjoined.LocalAddress })
        {
            Say(sender, to, "from the client");
            Say(senderEnd, to, "from the master");
            Assert.Equal(("from the client", sender.LocalAddress, to), Take(senderEnd));
            Assert.Equal(("from the master", Master, to), Take(senderEnd));
        }
        AssertNothingFor(sender, senderEnd, former, formerEnd, unjoined, unjoinedEnd);
    }

    [Fact]
    public void Multicast_GivesOneCopyToEachJoinedClientInThePrefix()
    {
        var ((sender, senderEnd), (twice, twiceEnd)) = (Joined(Extra), Joined(new(1, 1), new(1, 2)));
        var (outsider, prefix) = (Joined(new AfBusAddress(2, 1)).Client, AfBusAddress.Multicast(1));
        Say(sender, prefix, "one");
        Assert.All([sender, twice], member => Assert.Equal(("one", sender.LocalAddress, prefix), Take(member)));
        twiceEnd.RemoveAddress(new(1, 1));
        Say(outsider, prefix, "two");
        twiceEnd.RemoveAddress(new(1, 2));
        Say(outsider, prefix, "three");
        Say(outsider, Everyone, "all");

        AssertOnly(sender, "two", "three", "all");
        AssertOnly(twice, "two", "all");
        AssertOnly(outsider, "all");
        AssertNothingFor(senderEnd, twiceEnd);
    }

    [Fact]
    public void Multicast_FromTheMasterOrToNobody_NeverReachesTheMaster()
    {
        var (client, accepted) = Joined();
        Say(client, AfBusAddress.Multicast(5), "nobody");
        Say(accepted, AfBusAddress.Multicast(5), "nobody");
        Say(accepted, Everyone, "all");

        Assert.Equal(("all", Master, Everyone), Take(client));
        AssertNothingFor(client, accepted);
    }

    [Fact]
    public void Packets_NeverCrossToAnotherBus()
    {
        var (foreigner, foreignEnd) = Joined(Extra);
        (Listener = NewSocket()).Bind($"{BusPath}2");
        Listener.Listen();
        var (client, accepted) = Joined();
        Say(client, Extra, "unicast");
        Say(client, Everyone, "multicast");

        AssertOnly(accepted, "unicast");
        AssertNothingFor(foreigner, foreignEnd);
    }

    [Fact]
    public void Unicast_AfterTheFileIsUnlinked_StillGoesStraight()
    {
        var ((sender, senderEnd), (receiver, _)) = (Joined(), Joined());
        File.Delete(BusPath);
        Say(sender, receiver.LocalAddress, "direct");

        AssertNothingFor(senderEnd);
        AssertOnly(receiver, "direct");
    }

    [Fact]
    public void Eavesdropper_GetsOneCopyOfEverything_WithItsTrueSourceAndDestination()
    {
        var ((first, firstEnd), (second, _), (spy, spyEnd)) = (Joined(), Joined(Extra), Joined());
        var (unjoined, unjoinedEnd) = Unjoined();
        spyEnd.SetEavesdropping(true);
        spyEnd.SetEavesdropping(true);
        (AfBusSocket From, AfBusAddress To, AfBusSocket[] Others)[] routes =
        [
            (first, Extra, [second]), (first, Master, [firstEnd]), (firstEnd, Master, [first]), (first, Unassigned, [firstEnd]),
            (first, AfBusAddress.Multicast(1), [second]), (first, AfBusAddress.Multicast(5), []),
            (first, Everyone, [first, second]), (first, spy.LocalAddress, []), (spy, Extra, [second]), (spy, Master, [spyEnd]),
            (spyEnd, Master, []), (unjoined, Master, [unjoinedEnd]),
        ];

        foreach (var (from, to, others) in routes)
        {
            Say(from, to, "packet");
            Assert.All([spy, .. others], receiver => Assert.Equal(("packet", from.LocalAddress, to), Take(receiver)));
            AssertNothingFor(first, firstEnd, second, spy, spyEnd, unjoined);
        }
    }

    [Fact]
    public void Eavesdropper_OnceUnset_GetsOnlyItsOwn()
    {
        var ((sender, _), (spy, spyEnd)) = (Joined(), Joined());
        Array.ForEach([true, true, false, false], spyEnd.SetEavesdropping);
        Say(sender, Master, "private");
        Say(sender, Everyone, "public");

        AssertOnly(spy, "public");
    }

    [Fact]
    public void Eavesdropper_WithAFullQueue_HoldsSendersBackUntilUnset()
    {
        var (sender, senderEnd) = Joined();
        Listener.SetQueueLimit(0);
        var (spy, spyEnd) = Joined();
        spyEnd.SetEavesdropping(true);
        Say(sender, Master, "fills");
        sender.Blocking = false;
        Refused(Errno.EAGAIN, "no room", () => Send(sender, Master, "refused"));
        sender.Blocking = true;
        var waiting = OnThread(() => Say(sender, Master, "waits"));
        AwaitWaiter();
        AssertOnly(senderEnd, "fills");
        spyEnd.SetEavesdropping(false);

        Finish(waiting);
        AssertOnly(senderEnd, "waits");
        AssertOnly(spy, "fills");
    }

    public sealed class Blocking() : RoutingTests(usesTasks: false);

    public sealed class Async() : RoutingTests(usesTasks: true);
}
