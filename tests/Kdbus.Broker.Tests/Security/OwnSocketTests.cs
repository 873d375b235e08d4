using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>A D-Bus client whose socket was connected by another process, as if that had forked this one.</summary>
public sealed class OwnSocketTests : HostedTest
{
    private readonly Scratch _scratch = new();
    private readonly TestProcess _parent;
    private readonly Descriptor _socket;
    private readonly DBusPeer _client;

    public OwnSocketTests()
    {
        _parent = new TestProcess(PeerProcess.Host, PeerProcess.Install(_scratch), "dialer");
        int number = int.Parse(_parent.Ask(Broker.BusPath), provider: null);
        Pidfd.Open(_parent.Id, out Pidfd process).OrThrow("hold the process");
        process.CopyDescriptor(number, out _socket).OrThrow("copy its socket");
        process.Close();
        _client = new DBusPeer(_socket);
    }

    public override void Dispose()
    {
        _parent.Dispose();
        _scratch.Dispose();
        base.Dispose();
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    [Trait("Promise", "own-socket/dbus")]
    public void DBusClient_OwnSocketInItsOwnQueue_EndsWithItsProcess(bool isParentGoneFirst)
    {
        using var watcher = new DBusPeer(Broker.BusPath);
        if (isParentGoneFirst)
            _parent.Kill();

        // The first fills the socket, so the second stays in the broker, where the kernel cannot see that it is garbage.
        _client.Send(Signal("Fill", new string('x', 8 << 20)) with { Destination = _client.Name });
        byte[] cycle = (Signal("Cycle") with { Destination = _client.Name, Descriptors = 1 }).ToArray();
        Patience.Until(() => !SocketIo.Send(_socket, cycle, [_socket]).Failed, "there is room to send");
        if (!isParentGoneFirst)
            Patience.Until(() => HeldDescriptors == 1, "the socket is queued");
        _socket.Close();
        _parent.Kill();

        Patience.Until(() => watcher.Ask("NameHasOwner", _client.Name).Number == 0, "the client is gone");
        Patience.Until(() => HeldDescriptors == 0, "its socket is closed");
    }

    [Fact]
    [Trait("Promise", "own-socket/dbus")]
    public void DBusClient_ThatPassesOtherUnixSockets_OutlivesTheProcessThatConnected()
    {
        using var receiver = new DBusPeer(Broker.BusPath);
        using var otherConnection = new RawSocket(Broker.BusPath);
        UnixSocket.CreatePair(blocking: true, out Descriptor first, out Descriptor second).OrThrow("make a pair");

        PassBoth();
        _parent.Kill();
        PassBoth();
        Assert.Empty(_client.Drain());
        Descriptor.CloseAll([first, second, _socket]);

        void PassBoth()
        {
            _client.Send(Signal("Take") with { Destination = receiver.Name }, first, otherConnection.Descriptor);
            Assert.Equal("Take()", $"{receiver.Next()}");
        }
    }
}
