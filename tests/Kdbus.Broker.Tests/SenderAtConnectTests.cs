using static Kdbus.Broker.Tests.RootOnly;

namespace Kdbus.Broker.Tests;

/// <summary>Who a sender was when it connected, for senders in other processes and of other transports.</summary>
public sealed class SenderAtConnectTests : ServedTest
{
    [RootFact]
    public void Sender_ChangesItsUserAfterConnecting_IsWhoItWas()
    {
        using BusConnection receiver = Broker.Connect(Service, MetadataKinds.Credentials);
        using var peer = new PeerProcess(Scratch);
        peer.Do("set-groups 5 6 7", $"connect {Broker.BusPath}", "set-groups 8 8 8", "set-users 9 9 9", $"send {Service}");

        using Message message = receiver.Next();

        Assert.Equal(new CredentialsAtConnect(0, 6, (ulong)peer.Id), message.GetSenderAtConnect());
        Assert.Equal(new Credentials(9, 9, 9, 9, 8, 8, 8, 8), message.Metadata.Credentials);
    }

    [NamespaceFact]
    public void Sender_ForAReceiverInNewNamespaces_IsInItsTerms()
    {
        using BusConnection outsider = Broker.Connect(), holder = BusConnection.Connect(
            Broker.BusPath,
            new() { Kind = ConnectionKind.PolicyHolder, Name = Service, Grants = [PolicyGrant.World(AccessLevel.Own)] });
        using PeerProcess peer = ConnectPeer([.. AsOtherUser(), "unshare", "--map-root-user", "--pid", "--fork", "--mount-proc"]);
        peer.Do($"own {Service}", $"send {Service}");
        outsider.Send(Service, "from outside");

        Assert.Equal($"{new CredentialsAtConnect(0, 0, 1)}", peer.Ask("receive-sender"));
        Assert.Equal($"{new CredentialsAtConnect(65534, 65534, 0)}", peer.Ask("receive-sender"));
    }

    [RootFact]
    public void Sender_IsADBusClientThatChangedItsUser_IsUnknown()
    {
        using BusConnection receiver = Broker.Connect(Service);
        using var dialer = new TestProcess(PeerProcess.Host, PeerProcess.Install(Scratch), "dialer");
        Pidfd.Open(dialer.Id, out Pidfd process).OrThrow("open the dialer");
        process.CopyDescriptor(int.Parse(dialer.Ask(Broker.BusPath), null), out Descriptor socket).OrThrow("take its socket");
        process.Close();
        using var sender = new DBusPeer(socket);
        Assert.Equal("ok", dialer.Ask("set-users 9 9 9"));
        sender.Send(DBusBytes.Call(Service, "Echo"));

        using Message message = receiver.Next();

        Assert.Null(message.GetSenderAtConnect());
    }

    [Fact]
    public void Sender_IsADBusClient_IsKnown()
    {
        using BusConnection receiver = Broker.Connect(Service);
        using var sender = new DBusPeer(Broker.BusPath);
        sender.Send(DBusBytes.Call(Service, "Echo"));

        using Message message = receiver.Next();

        (int process, uint user, uint group) = CurrentProcess.Credentials;
        Assert.Equal(new CredentialsAtConnect(user, group, (ulong)process), message.GetSenderAtConnect());
    }
}
