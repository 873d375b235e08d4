using Microsoft.Win32.SafeHandles;
using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

public sealed class NativeAndSocketTests : ServedTest
{
    private static readonly SendOptions AsDBus = new() { PayloadType = PayloadType.DBus };

    private readonly DBusPeer _socket;
    private readonly BusConnection _native;

    public NativeAndSocketTests() => (_socket, _native) = (new DBusPeer(Broker.BusPath), Broker.Connect());

    [Fact]
    public void Names_AreOneRegistry()
    {
        _socket.Ask("AddMatch", $"member='NameOwnerChanged',arg0='{Service}'");
        _native.Subscribe(MatchRule.NameChanged(Service));
        _native.AcquireName(Service);
        Assert.Equal([$"NameOwnerChanged({Service},,{_native.Id})"], _socket.Drain());
        Assert.Equal(2u, _socket.RequestName(Service).Number);
        Assert.Equal([$"{_native.Id}", _socket.Name], _socket.Ask("ListQueuedOwners", Service).Arguments);
        Assert.Equal((uint)Environment.ProcessId, _socket.Ask("GetConnectionUnixProcessID", Service).Number);

        _native.ReleaseName(Service);
        Assert.NotNull(_native.Next().Notification);
        Assert.Contains($"NameAcquired({Service})", _socket.Drain());
        PeerInfo owner = _native.GetPeerInfo(Service);
        Assert.Equal((_socket.Name, (ulong)Environment.ProcessId), ($"{owner.Id}", owner.Metadata.ProcessIds.Value.ProcessId));
        Assert.Equal(Errno.EPERM, Assert.Throws<BusException>(() => _native.AcquireName(Bus)).Errno);
    }

    [Theory]
    [InlineData(10)]
    [InlineData(20 << 20)]
    public void SocketCallsNative_WithDescriptors_EvenBeyondThePool(int length)
    {
        string text = new('x', length);
        using SafeFileHandle file = SealedMemfd.Create("file"u8);
        _native.AcquireName(Service);
        uint serial = _socket.Send(
            Call(Service, "Echo", text) with { Sender = ":1.999" }, new Descriptor((int)file.DangerousGetHandle()));

        using Message call = _native.Next();
        DBusBytes request = Parse(call.Payload);
        Assert.Equal(
            (true, PayloadType.DBus, _socket.Name, text), (call.IsCall, call.PayloadType, request.Sender, request.Arguments[0]));
        Assert.Equal(length > 1 << 20 ? PayloadPartKind.Memfd : PayloadPartKind.Bytes, Assert.Single(call.Parts).Kind);
        using SafeFileHandle answer = SealedMemfd.Create((request.Answer(text) with { Descriptors = 1 }).ToArray());
        call.Reply(PayloadPart.Memfd(answer), new() { Descriptors = call.Descriptors });

        DBusBytes reply = _socket.Next();
        Assert.Equal(
            (serial, $"{_native.Id}", text, "file"),
            (reply.ReplySerial, reply.Sender, reply.Arguments[0], _socket.ReadDescriptor()));
    }

    [Fact]
    public async Task NativeCallsSocket_TheEnvelopeOverrulesTheHeader()
    {
        _socket.RequestName(Service);
        byte[] lying = (Call("org.example.Other", "Echo", "ping") with { Sender = Bus, Serial = 5 }).ToArray();
        ValueTask<Message> calling = _native.CallAsync(Service, lying, AsDBus with { Cookie = 77 });

        DBusBytes call = _socket.Next();
        Assert.Equal(("Echo(ping)", $"{_native.Id}", Service, 77u), ($"{call}", call.Sender, call.Destination, call.Serial));
        _socket.Send(call.Answer("pong"));
        using Message reply = await calling;
        Assert.Equal("(pong)", $"{Parse(reply.Payload)}");
    }

    [Fact]
    public void SignalInAMemfd_ForATopic_CanBePeekedAt()
    {
        _native.Subscribe("member:Large");
        _socket.Send(DBusBytes.Signal("Large", new string('x', 1 << 20)));
        _socket.Drain();

        Assert.True(_native.TryPeek(out Message peeked));
        peeked.Dispose();
        using Message signal = _native.Next();
        Assert.InRange(signal.Payload.Length, 1 << 20, 2 << 20);
    }

    [Fact]
    public void NativeThatSaidHello_TakesABurstAsASocketDoes()
    {
        const int Burst = 1000;
        _native.Call(Bus, (Call(Bus, "Hello") with { Interface = Bus }).ToArray(), AsDBus).Dispose();
        _native.Next().Dispose();
        _native.Subscribe("member:Tick");
        for (int i = 0; i < Burst; i++)
        {
            _socket.Send(DBusBytes.Signal("Tick"));
            _socket.Drain();
        }

        Assert.Equal(0UL, _native.DroppedMessages);
        for (int i = 0; i < Burst; i++)
            _native.Next().Dispose();
    }

    [Fact]
    public void SocketsReply_ThatCannotBeDelivered_EndsTheCall()
    {
        using var caller = BusConnection.Connect(Broker.BusPath, new() { AcceptDescriptors = false });
        using SafeFileHandle file = SealedMemfd.Create("file"u8);
        caller.Send(_socket.Name, Call(_socket.Name, "Open").ToArray(), AsDBus with { ExpectReply = true });
        _socket.Send(_socket.Next().Answer(), new Descriptor((int)file.DangerousGetHandle()));

        using Message outcome = caller.Next();
        Assert.IsType<ReplyDead>(outcome.Notification);
    }

    [Fact]
    public void NativeCallsTheDriver()
    {
        using Message reply = _native.Call(Bus, Call(Bus, "GetNameOwner", _socket.Name).ToArray(), AsDBus);
        Assert.Equal([_socket.Name], Parse(reply.Payload).Arguments);
    }

    [Fact]
    public void NativeCallToTheDriver_WithALargeBody_IsRefused()
    {
        byte[] call = Call(Bus, "GetNameOwner", new string('x', 64 * 1024)).ToArray();
        Assert.Equal(Errno.E2BIG, Assert.Throws<BusException>(() => _native.Send(Bus, call, AsDBus)).Errno);
    }

    [Fact]
    public void OtherPayloads_ToASocketPeer_AreAnErrorToTheirSender()
    {
        byte[] call = Call(_socket.Name, "Echo").ToArray();
        foreach ((byte[] payload, SendOptions options) in new[]
        {
            (call, default), (call[..^1], AsDBus), ([.. call, 0], AsDBus),
            ((Call(_socket.Name, "Echo") with { Descriptors = 1 }).ToArray(), AsDBus),
            ((Signal("Changed") with { Sender = ":1.1" }).Answer().ToArray(), AsDBus),
        })
        {
            Assert.Equal(Errno.EBADMSG, Assert.Throws<BusException>(() => _native.Send(_socket.Name, payload, options)).Errno);
        }
        Assert.Empty(_socket.Drain());
    }

    [Fact]
    public void Signals_CrossBothWays_AndOnlyToThoseWhoAsked()
    {
        _native.Subscribe("interface:org.example.Test", "arg0-dot-prefix:a.b");
        _socket.Send(Signal("Changed", "a.bc"));
        _socket.Send(Signal("Changed", "a.b.c"));
        using Message signal = _native.Next();
        Assert.Equal((true, "Changed(a.b.c)"), (signal.IsSignal, $"{Parse(signal.Payload)}"));
        Assert.Contains("member:Changed", signal.Topics);

        _socket.Ask("AddMatch", $"sender='{_native.Id}',arg0='wanted'");
        _native.Publish("not D-Bus", "text");
        foreach (byte[] bytes in new[] { Signal("Changed", "other").ToArray(), Signal("Changed", "wanted").ToArray() })
            _native.Publish(Kdbus.Signal.OfDBusMessage(bytes), bytes);
        Assert.Equal(["Changed(wanted)"], _socket.Drain());
    }

    [Fact]
    public async Task Calls_WhoseCalleeLeaves_FailOnBothTransports()
    {
        using var callee = new DBusPeer(Broker.BusPath);
        Task<Message> calling = _native.CallAsync(callee.Name, Call(callee.Name, "Hang").ToArray(), AsDBus).AsTask();
        callee.Next();
        callee.Dispose();
        Assert.Equal(Errno.EPIPE, await Patience.ErrnoOf(calling));

        _socket.Send(Call($"{_native.Id}", "Hang"));
        _native.Next().Dispose();
        _native.Dispose();
        Assert.Equal("NoReply", $"{_socket.Next()}");
    }

    [Fact]
    [Trait("Promise", "reply/dbus")]
    public void Reply_ThatNobodyAskedFor_ReachesNoPool()
    {
        Assert.Equal("AccessDenied", $"{_socket.Call((Call(Bus, "Forged") with { Sender = $"{_native.Id}" }).Answer())}");
        Assert.False(_native.TryReceive(out _));
    }

    [Fact]
    public void NativeMonitor_SeesSocketTraffic()
    {
        using var monitor = BusConnection.Connect(Broker.BusPath, new() { Kind = ConnectionKind.Monitor });
        _socket.Send(Call(_socket.Name, "ToSelf"));
        using Message copy = monitor.Next();
        Assert.Equal(("ToSelf()", _socket.Name), ($"{Parse(copy.Payload)}", $"{copy.Sender}"));
    }

    [Fact]
    public void NativeActivator_HoldsASocketPeersCall_ForASocketService()
    {
        using var activator = BusConnection.Connect(Broker.BusPath, new() { Kind = ConnectionKind.Activator, Name = Service });
        Assert.Equal(
            (0u, Service), (_socket.Ask("NameHasOwner", Service).Number, _socket.Ask("ListActivatableNames").Arguments[^1]));
        _socket.Send(Call(Service, "Held", "text"));
        activator.WaitForMessage();

        using var service = new DBusPeer(Broker.BusPath);
        service.Call(Call(Bus, "RequestName", Service) with { Number = 0 });
        Assert.Equal($"NameAcquired({Service})", $"{service.Next()}");
        service.Send(service.Next().Answer("late"));
        Assert.Equal("(late)", $"{_socket.Next()}");
    }
}
