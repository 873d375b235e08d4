using System.Net.Sockets;

namespace Kdbus.Tests.AfBus;

public abstract class AdmissionTests(bool usesTasks) : BothFormsTest(usesTasks)
{
    [Fact]
    public void Bind_ToATakenNameOrTwice_IsRefusedAndHarmsNobody()
    {
        var (client, accepted) = Unjoined();
        var rival = NewSocket();

        Refused(Errno.EADDRINUSE, BusPath, () => rival.Bind(BusPath));
        Assert.All([Listener, client, accepted], used => Refused(Errno.EINVAL, "already bound", () => used.Bind($"{BusPath}2")));
        Assert.False(File.Exists($"{BusPath}2"));
        Assert.Equal(2UL, Connect(client: rival).LocalAddress.Value);
    }

    [Fact]
    public void Bind_WithoutABroker_LeavesNoFile()
    {
        Refused(Errno.ENOENT, "no broker", () => Keep(new(domainPath: $"{BusPath}-domain")).Bind(BusPath));
        Assert.False(File.Exists(BusPath));
    }

    [Fact]
    public void ListenAndAccept_OutOfTurn_AreRefused()
    {
        Listener = NewSocket();
        Refused(Errno.EINVAL, "bound", () => Listener.Listen());
        Refused(Errno.EINVAL, "bound", () => Accept());
        Listener.Bind(BusPath);
        Refused(Errno.EINVAL, "not listening", () => Accept());
        Refused(Errno.EINVAL, "negative", () => Listener.Listen(-1));
        Refused(Errno.ECONNREFUSED, "no master is listening", () => Connect());
        Listener.Listen();

        var (client, accepted) = Unjoined();
        Refused(Errno.EINVAL, "bound", () => client.Listen());
        Refused(Errno.EINVAL, "bound", () => Accept(accepted));
    }

    [Fact]
    public void ListenerAndUnusedSocket_CarryNoPackets() => Assert.All([Listener, NewSocket()], socket =>
    {
        Refused(Errno.ENOTCONN, "not connected", () => Say(socket, Master, "lost"));
        Refused(Errno.ENOTCONN, "not connected", () => Take(socket));
        Refused(Errno.ENOTCONN, "not connected", () => socket.Shutdown(SocketShutdown.Both));
    });

    [Fact]
    public void Connect_BeforeAccept_CompletesAndBothEndsKnowTheAddress()
    {
        var (first, second) = (Connect(), Connect());
        Say(second, Master, "early");

        foreach (var client in new[] { first, second })
        {
            var accepted = Accept();
            Assert.Equal((client.LocalAddress, Master), (accepted.RemoteAddress, accepted.LocalAddress));
            Assert.Equal(Master, client.RemoteAddress);
            AssertOnly(accepted, client == second ? ["early"] : []);
        }
    }

    [Fact]
    public void Connect_ToWhatIsNoSuchBus_IsRefusedAndCanBeTriedAgain()
    {
        var client = NewSocket();
        File.WriteAllText($"{BusPath}-file", "");

        Refused(Errno.ENOENT, "no master has bound", () => Connect(BusPath, client));
        Refused(Errno.ENOTDIR, "-file/bus", () => Connect($"{BusPath}-file/bus", client));
        Refused(Errno.ECONNREFUSED, "no master is listening", () => Connect($"{BusPath}-file", client));
        Refused(Errno.ECONNREFUSED, "protocol", () => Connect(client: NewSocket(AfBusProtocol.DBus)));
        Refused(Errno.ECONNREFUSED, "kdbus node", () => Connect(Broker.BusPath, client));
        Refused(Errno.ECONNREFUSED, "kdbus node", () => Connect($"{Broker.DomainPath}/control", client));
        Assert.Equal(1UL, Connect(client: client).LocalAddress.Value);
    }

    [Fact]
    public void Connect_OnASocketInUse_IsRefusedAndTheConnectionStays()
    {
        var (client, accepted) = Unjoined();

        Refused(Errno.EISCONN, "already connected", () => Connect(client: client));
        Refused(Errno.EISCONN, "already connected", () => Connect(client: accepted));
        Refused(Errno.EINVAL, "bound", () => Connect(client: Listener));
        Say(client, Master, "still here");
        AssertOnly(accepted, "still here");
    }

    [Fact]
    public void Connect_WithTheBacklogFull_WaitsForAnAccept()
    {
        var (waiter, waiting) = StartConnectBehindFullBacklog();
        var impatient = NewSocket();
        impatient.Blocking = false;

        Refused(Errno.EAGAIN, "too many clients", () => impatient.Connect(BusPath));
        Refused(Errno.EALREADY, "under way", () => Connect(client: waiter));
        Refused(Errno.EINVAL, "already", () => waiter.Bind($"{BusPath}2"));
        Assert.False(waiting.IsCompleted);
        Accept();
        Finish(waiting);
        Assert.Equal((2UL, 2UL), (waiter.LocalAddress.Value, Accept().RemoteAddress.Value));
    }

    [Fact]
    public void WaitingConnect_WhenTheBacklogGrows_Completes()
    {
        var (waiter, waiting) = StartConnectBehindFullBacklog();
        Listener.SetQueueLimit(1);

        Finish(waiting);
        Assert.Equal(2UL, waiter.LocalAddress.Value);
    }

    [Fact]
    public void WaitingConnect_WhenTheListenerCloses_IsRefused()
    {
        var (_, waiting) = StartConnectBehindFullBacklog();
        Close(Listener);

        Refused(Errno.ECONNREFUSED, "no master is listening", () => Finish(waiting));
    }

    [Fact]
    public void WaitingConnect_WhenItsSocketCloses_Ends()
    {
        var (waiter, waiting) = StartConnectBehindFullBacklog();
        Close(waiter);

        Assert.Throws<ObjectDisposedException>(() => Finish(waiting));
    }

    [Fact]
    public void WaitingConnect_Cancelled_LeavesNoTrace()
    {
        using var cancellation = new CancellationTokenSource();
        var (waiter, waiting) = StartConnectBehindFullBacklog(cancellation.Token);
        cancellation.Cancel();

        Assert.ThrowsAny<OperationCanceledException>(() => Finish(waiting));
        Accept();
        AssertNothingFor(Listener);
        Assert.Equal(2UL, Connect(client: waiter).LocalAddress.Value);
    }

    [Fact]
    public void Accept_WithNoClient_WouldBlockOrIsCancelledAndLosesNobody()
    {
        using var cancellation = new CancellationTokenSource();
        Listener.Blocking = false;
        Refused(Errno.EAGAIN, "no client is waiting", () => Listener.Accept());
        Listener.Blocking = true;
        var waiting = OnThread(() => Accept(cancellation: cancellation.Token));
        AwaitWaiter();
        cancellation.Cancel();

        Assert.ThrowsAny<OperationCanceledException>(() => Finish(waiting));
        Assert.Equal(Connect().LocalAddress, Accept().RemoteAddress);
    }

    [Fact]
    public void WaitingAccept_WhenTheListenerCloses_Ends()
    {
        var listener = Listener;
        var waiting = OnThread(() => Accept());
        AwaitWaiter();
        Close(listener);

        Assert.Throws<ObjectDisposedException>(() => Finish(waiting));
    }

    [Fact]
    public void Accept_OnManyThreads_GivesEachClientOnce()
    {
        var listener = Listener;
        ulong[] addresses = new ulong[8];
        Task[] accepts = [.. addresses.Select((_, i) => OnThread(() => addresses[i] = Accept(listener).RemoteAddress.Value))];
        Array.ForEach(accepts, _ => Connect());

        Finish(Task.WhenAll(accepts));
        Assert.Equal([1UL, 2, 3, 4, 5, 6, 7, 8], addresses.Order().ToArray());
    }

    [Fact]
    [Trait("Promise", "master/afbus")]
    public void NewClient_UntilJoined_TalksOnlyToTheMaster()
    {
        var ((member, _), (client, accepted)) = (Joined(), Unjoined());
        accepted.AddAddress(Extra);
        Assert.All(
            [member.LocalAddress, client.LocalAddress, Everyone, new AfBusAddress(7, 7)],
            to => Refused(Errno.EHOSTUNREACH, "until the master joins", () => Say(client, to, "too early")));
        Say(member, Everyone, "before");
        Say(member, AfBusAddress.Multicast(1), "before");
        accepted.Join();
        AssertNothingFor(client, accepted);

        Say(client, Everyone, "after");
        AssertOnly(client, "after");
        AssertOnly(member, "before", "after");
    }

    [Fact]
    public void Client_SeesTheMaster_AsItWasAtListen()
    {
        (Listener = NewSocket()).Bind(BusPath);
        string thread = null;
        Finish(OnThread(() =>
        {
            thread = Path.GetFileName(new FileInfo("/proc/thread-self").LinkTarget);
            Listener.Listen();
        }));

        Assert.Equal(thread, $"{Connect().GetPeerMetadata().ProcessIds.Value.ThreadId}");
    }

    [Fact]
    [Trait("Promise", "endpoint/afbus")]
    public void KdbusAndDBusClients_OnAnAfBusPath_AreTurnedAway()
    {
        Refused(Errno.EPROTONOSUPPORT, "takes an AfBusSocket", () => BusConnection.Connect(Listener.Path));
        using var dbus = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified) { ReceiveTimeout = 30_000 };
        dbus.Connect(new UnixDomainSocketEndPoint(BusPath));
        dbus.Send("\0AUTH\r\n"u8);

        Assert.Equal(0, dbus.Receive(new byte[64]));
        AssertNothingFor(Listener);
        Assert.Equal(1UL, Connect().LocalAddress.Value);
    }

    private (AfBusSocket Waiter, Task Waiting) StartConnectBehindFullBacklog(CancellationToken cancellation = default)
    {
        Listener = Listen(backlog: 0);
        Connect(cancellation: default);
        var waiter = NewSocket();
        var waiting = OnThread(() => Connect(client: waiter, cancellation: cancellation));
        AwaitWaiter();
        return (waiter, waiting);
    }

    public sealed class Blocking() : AdmissionTests(usesTasks: false);

    public sealed class Async() : AdmissionTests(usesTasks: true);
}
