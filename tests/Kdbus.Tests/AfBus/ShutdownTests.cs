using System.Net.Sockets;

namespace Kdbus.Tests.AfBus;

public abstract class ShutdownTests(bool usesTasks) : BothFormsTest(usesTasks)
{
    [Theory]
    [InlineData(true, SocketShutdown.Send)]
    [InlineData(true, SocketShutdown.Receive)]
    [InlineData(false, SocketShutdown.Send)]
    [InlineData(false, SocketShutdown.Receive)]
    public void Shutdown_OfOneDirection_IsMirroredAndLeavesTheOther(bool clientSends, SocketShutdown how)
    {
        var (client, accepted) = Joined();
        var (sender, receiver) = clientSends ? (client, accepted) : (accepted, client);
        Say(sender, Master, "queued");
        (how == SocketShutdown.Send ? sender : receiver).Shutdown(how);

        Refused(Errno.EPIPE, "shut down", () => Say(sender, Master, "late"));
        Assert.Equal("queued", Take(receiver).Text);
        AssertEnded(receiver);
        Say(receiver, Master, "back");
        AssertOnly(sender, "back");
    }

    [Fact]
    public void Shutdown_AffectsOnlyItsConnection()
    {
        var ((deaf, deafEnd), (other, otherEnd)) = (Joined(), Joined());
        Refused(Errno.EINVAL, "no direction", () => deaf.Shutdown((SocketShutdown)3));
        deaf.Shutdown(SocketShutdown.Both);
        deaf.Shutdown(SocketShutdown.Both);

        Refused(Errno.EPIPE, "recipient has shut down", () => Say(other, deaf.LocalAddress, "unicast"));
        Refused(Errno.EPIPE, "sending has been shut down", () => Say(deaf, other.LocalAddress, "unicast"));
        Say(other, Everyone, "multicast");
        AssertOnly(other, "multicast");
        AssertNothingFor(otherEnd);
        Assert.All([deaf, deafEnd], AssertEnded);
    }

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public void Close_LeavesQueuedPackets_ThenAResetIfItHadUnreadOnes(bool clientCloses, bool hasUnread)
    {
        var (client, accepted) = Joined();
        var (closer, survivor) = clientCloses ? (client, accepted) : (accepted, client);
        Say(survivor, Master, "question");
        if (!hasUnread)
            Take(closer);
        Say(closer, Master, "last words");
        Close(closer);

        Refused(Errno.EPIPE, "shut down", () => Say(survivor, Master, "late"));
        Assert.Equal("last words", Take(survivor).Text);
        if (hasUnread)
            Refused(Errno.ECONNRESET, "without having read", () => Take(survivor));
        AssertEnded(survivor);
        AssertEnded(survivor);
        Assert.Equal((ulong)Environment.ProcessId, survivor.GetPeerMetadata().ProcessIds.Value.ProcessId);
    }

    [Fact]
    public void Close_EndsTheReceivesThatWaitOnBothEnds()
    {
        var (client, accepted) = Joined();
        var (own, other) = (OnThread(() => Take(client)), OnThread(() => AssertEnded(accepted)));
        Close(client);

        Finish(other);
        Assert.Throws<ObjectDisposedException>(() => Finish(own));
    }

    [Fact]
    public void Socket_OnceClosed_RefusesEveryUse()
    {
        var (client, accepted) = Joined();
        Assert.All([client, accepted, Listener, NewSocket()], socket =>
        {
            Close(socket);
            Close(socket);
            Action[] uses =
            [
                () => socket.Bind($"{BusPath}2"), () => socket.Listen(), () => Accept(socket), () => Connect(client: socket),
                () => Say(socket, Master, "late"), () => Take(socket), socket.Join, () => socket.AddAddress(Extra),
                () => socket.GetStatus(), () => socket.Shutdown(SocketShutdown.Both),
            ];
            Assert.All(uses, use => Assert.Throws<ObjectDisposedException>(use));
        });
    }

    [Fact]
    public void ClosedClient_GivesUpItsAddressesAtOnce_AndOnlyItsAcceptedSocketNotices()
    {
        var (other, otherEnd) = Joined();
        for (int round = 0; round < 30; round++)
        {
            var (leaver, leaverEnd) = Joined(Extra);
            leaverEnd.SetEavesdropping(true);
            Close(leaver);

            otherEnd.AddAddress(Extra);
            otherEnd.RemoveAddress(Extra);
            AssertNothingFor(other, otherEnd, Listener);
            Say(other, leaver.LocalAddress, "falls");
            AssertOnly(otherEnd, "falls");
            AssertEnded(leaverEnd);
            Refused(Errno.ENOTCONN, "closed", () => leaverEnd.AddAddress(Extra));
        }
    }

    [Fact]
    public void Client_ThatIsCutOff_KeepsItsAddressesUntilItCloses()
    {
        var ((client, accepted), (other, otherEnd)) = (Joined(Extra), Joined());
        Close(accepted);

        AssertEnded(client);
        Refused(Errno.EPIPE, "cut off", () => Say(other, Extra, "refused"));
        Refused(Errno.EPIPE, "shut down", () => Say(client, other.LocalAddress, "refused"));
        Refused(Errno.EADDRINUSE, "has that address", () => otherEnd.AddAddress(Extra));
        Close(client);
        Say(other, Extra, "falls");
        AssertOnly(otherEnd, "falls");
    }

    [Fact]
    public void Client_ThatClosedBeforeAccept_IsStillHeard()
    {
        var client = Connect();
        Say(client, Master, "note");
        Close(client);

        var accepted = Accept();
        Assert.Equal(("note", client.LocalAddress, Master), Take(accepted));
        AssertEnded(accepted);
    }

    [Fact]
    public void ClosedListener_RefusesAndResetsNewClients_WhileTheBusCarriesOn()
    {
        var ((first, _), (second, secondEnd)) = (Joined(), Unjoined());
        var unaccepted = Connect();
        Close(Listener);

        Refused(Errno.ECONNREFUSED, "no master is listening", () => Connect());
        Refused(Errno.ECONNRESET, "closed", () => Take(unaccepted));
        AssertEnded(unaccepted);
        secondEnd.Join();
        Say(first, second.LocalAddress, "unicast");
        Say(first, Everyone, "multicast");
        AssertOnly(second, "unicast", "multicast");
        Refused(Errno.EADDRINUSE, BusPath, () => NewSocket().Bind(BusPath));
    }

    [Fact]
    public void Broker_ThatStops_FailsWhatWaitsOnIt()
    {
        var (client, _) = Joined();
        Task[] waits = [OnThread(() => Accept()), OnThread(() => Take(client))];
        AwaitWaiter();
        Broker.Dispose();

        Assert.All(waits, wait => Assert.Throws<BusException>(() => Finish(wait)));
        Assert.True(Broker.Completion.IsCompletedSuccessfully);
    }

    public sealed class Blocking() : ShutdownTests(usesTasks: false);

    public sealed class Async() : ShutdownTests(usesTasks: true);
}
