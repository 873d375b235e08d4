using System.Net.Sockets;

namespace Kdbus.Tests.AfBus;

public class OptionTests() : BothFormsTest(usesTasks: false)
{
    [Fact]
    public void AddAddress_ThatAnyoneHas_IsRefusedAndTheHolderKeepsIt()
    {
        var ((holder, holderEnd), (other, otherEnd)) = (Unjoined(), Joined());
        holderEnd.AddAddress(Extra);

        Refused(Errno.EADDRINUSE, "1/2a", () => holderEnd.AddAddress(Extra));
        Refused(Errno.EADDRINUSE, "has that address", () => otherEnd.AddAddress(Extra));
        Refused(Errno.EADDRINUSE, "has that address", () => otherEnd.AddAddress(holder.LocalAddress));
        Refused(Errno.EINVAL, "does not have", () => otherEnd.RemoveAddress(Extra));
        holderEnd.Join();
        Say(other, Extra, "for the holder");
        AssertOnly(holder, "for the holder");
    }

    [Fact]
    public void ReservedAddresses_AreNeitherGivenNorTaken()
    {
        var (client, accepted) = Joined();

        Assert.All(
            [Master, new AfBusAddress(0, 2), Everyone, AfBusAddress.Multicast(1), AfBusAddress.Multicast(0xffff)],
            address => Refused(Errno.EINVAL, "not the master's to give", () => accepted.AddAddress(address)));
        Refused(Errno.EINVAL, "not the master's to give or take", () => accepted.RemoveAddress(client.LocalAddress));
        Say(Joined().Client, client.LocalAddress, "still yours");
        AssertOnly(client, "still yours");
    }

    [Fact]
    public void RemovedAddress_CanGoToAnotherClient()
    {
        var ((first, firstEnd), (second, secondEnd)) = (Joined(Extra), Joined());
        firstEnd.RemoveAddress(Extra);
        Refused(Errno.EINVAL, "does not have", () => firstEnd.RemoveAddress(Extra));
        secondEnd.AddAddress(Extra);

        Say(first, Extra, "moved");
        AssertOnly(second, "moved");
        AssertNothingFor(first, firstEnd);
    }

    [Fact]
    public void Addresses_BeyondTheLimit_AreRefused()
    {
        var (_, accepted) = Joined([.. Enumerable.Range(0, 1024).Select(i => new AfBusAddress(2, (ulong)i))]);

        Refused(Errno.ENOBUFS, "1024", () => accepted.AddAddress(Extra));
        accepted.RemoveAddress(new(2, 0));
        accepted.AddAddress(Extra);
    }

    [Fact]
    public void Join_Twice_IsRefusedAndChangesNothing()
    {
        var (client, accepted) = Joined();
        accepted.SetEavesdropping(true);

        Refused(Errno.EINVAL, "already been joined", accepted.Join);
        Say(client, Master, "overheard");
        AssertOnly(client, "overheard");
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void SetEavesdropping_BeforeJoin_IsRefusedAndDoesNotJoin(bool eavesdrops)
    {
        var (client, accepted) = Unjoined();

        Refused(Errno.EINVAL, "not been joined", () => accepted.SetEavesdropping(eavesdrops));
        Refused(Errno.EHOSTUNREACH, "until the master joins", () => Say(client, Everyone, "too early"));
    }

    [Theory]
    [InlineData(SocketShutdown.Receive)]
    [InlineData(SocketShutdown.Send)]
    [InlineData(SocketShutdown.Both)]
    [InlineData(null)]
    public void Membership_OfAClientThatShutDownOrClosed_CannotChange(SocketShutdown? how)
    {
        var ((newcomer, newcomerEnd), (member, memberEnd)) = (Unjoined(), Joined());
        Array.ForEach([newcomer, member], how is null ? Close : client => client.Shutdown(how.Value));

        Refused(Errno.ENOTCONN, "shut down or closed", newcomerEnd.Join);
        Refused(Errno.ENOTCONN, "shut down or closed", () => memberEnd.SetEavesdropping(true));
        Refused(Errno.ENOTCONN, "shut down or closed", () => memberEnd.SetEavesdropping(false));
    }

    [Fact]
    public void Options_OnTheWrongKindOfSocket_AreRefused()
    {
        var (client, accepted) = Unjoined();
        foreach (var socket in new[] { client, Listener, NewSocket() })
        {
            var (errno, cause) = socket == client ? (Errno.EINVAL, "another kind of socket") : (Errno.ENOTCONN, "not connected");
            Refused(errno, cause, socket.Join);
            Refused(errno, cause, () => socket.SetEavesdropping(true));
            Refused(errno, cause, () => socket.SetEavesdropping(false));
            Refused(Errno.EINVAL, "another kind of socket", () => socket.AddAddress(Extra));
            Refused(Errno.EINVAL, "another kind of socket", () => socket.RemoveAddress(Extra));
        }
        foreach (var socket in new[] { client, accepted, NewSocket() })
        {
            Refused(Errno.EINVAL, "bound", () => socket.SetSendBufferSize(4096));
            Refused(Errno.EINVAL, "bound", () => socket.SetQueueLimit(1));
        }
        Refused(Errno.EINVAL, "negative", () => Listener.SetSendBufferSize(-1));
        Refused(Errno.EINVAL, "negative", () => Listener.SetQueueLimit(-1));
    }

    [Fact]
    public void SendBufferSize_HoldsForBothEndsOfLaterConnections()
    {
        var (earlier, earlierEnd) = Unjoined();
        Listener.SetSendBufferSize(132);
        var (later, laterEnd) = Unjoined();

        foreach (var socket in new[] { later, laterEnd })
        {
            Refused(Errno.EMSGSIZE, "send buffer", () => socket.SendTo(Master, new byte[101]));
            socket.SendTo(Master, new byte[100]);
        }
        earlier.SendTo(Master, new byte[101]);
        Assert.Equal(101, earlierEnd.GetStatus().QueuedBytes);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void QueueLimitAndBacklog_AreOneNumber_AndTheMasterLearnsOfAFullQueue(bool listensLast)
    {
        var (_, earlierEnd) = Unjoined();
        Listener.SetQueueLimit(listensLast ? 50 : 2);
        if (listensLast)
            Listener.Listen(2);
        var (client, accepted) = Unjoined();

        for (int queued = 1; queued <= 3; queued++)
        {
            Array.ForEach([earlierEnd, accepted], end => Say(end, Master, "fill"));
            Assert.Equal((false, queued == 3), (earlierEnd.GetStatus().IsPeerQueueFull, accepted.GetStatus().IsPeerQueueFull));
            Connect();
        }
        var late = NewSocket();
        late.Blocking = false;
        Refused(Errno.EAGAIN, "too many clients", () => Connect(client: late));
        Take(client);
        Assert.False(accepted.GetStatus().IsPeerQueueFull);
    }
}
