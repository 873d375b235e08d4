using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>
/// Each way in which the broker comes to make the last close of a client's descriptor. These tests run alone: a child that
/// another test starts would hold a copy for a moment, and a signal ends the lingering.
/// </summary>
[Collection(nameof(SlowCloseTests))]
[CollectionDefinition(nameof(SlowCloseTests), DisableParallelization = true)]
public sealed class SlowCloseTests : HostedTest
{
    private readonly LingeringSocket _slow = new();

    public override void Dispose()
    {
        _slow.Dispose();
        base.Dispose();
    }

    [Fact]
    [Trait("Promise", "slow-close/passed")]
    public void SlowClose_InADBusMessageForNobody_HoldsUpNoRouting()
    {
        using var client = new DBusPeer(Broker.BusPath);
        AssertRoutesAfter(() => client.Send(Call("org.example.Nobody", "Take"), _slow.Descriptor));
    }

    [Fact]
    [Trait("Promise", "slow-close/passed")]
    public void SlowClose_WithTheFirstByteOfAClient_HoldsUpNoRouting()
    {
        using var client = new RawSocket(Broker.BusPath);
        AssertRoutesAfter(() => client.Write([0], _slow.Descriptor));
    }

    [Fact]
    [Trait("Promise", "slow-close/unread")]
    public void SlowClose_UnreadInTheSocketOfADroppedClient_HoldsUpNoRouting()
    {
        using var client = new RawSocket(Broker.BusPath);
        AssertRoutesAfter(() =>
        {
            client.Write([.. Enumerable.Repeat((byte)'?', 1000)]);
            client.Write([0], _slow.Descriptor);
        });
        client.WaitForEnd();
    }

    [Fact]
    [Trait("Promise", "slow-close/unread")]
    public void SlowClose_InTheQueueOfAClientNeverAccepted_HoldsUpNoRouting()
    {
        UnixSocket.Create(blocking: false, out Descriptor listening).OrThrow("make a socket");
        string name = $"\0kdbus-test-{Guid.NewGuid()}";
        UnixSocket.Bind(listening, name).OrThrow("bind");
        UnixSocket.Listen(listening).OrThrow("listen");
        using var client = new RawSocket(name);
        client.Write([0], _slow.Descriptor);

        AssertRoutesAfter(() => Broker.Runtime.Loop.Post(() =>
            Broker.Runtime.Listeners.Start(listening, Broker.Runtime.Domain.FindBus(DomainLocation.UserBusName).DefaultEndpoint)
                .Close()));
    }

    [Fact]
    [Trait("Promise", "slow-close/passed")]
    public void SlowClose_WithADoorbell_HoldsUpNoRouting()
    {
        using RawClient client = ConnectRaw();
        AssertRoutesAfter(() => client.Socket.Write([(byte)SocketByte.Doorbell], _slow.Descriptor));
    }

    [Theory]
    [InlineData("unused")]
    [InlineData("descriptor")]
    [InlineData("memfd")]
    [InlineData("cancel")]
    [Trait("Promise", "slow-close/passed")]
    public void SlowClose_AttachedToAFailingSend_HoldsUpNoRouting(string use)
    {
        using RawClient client = ConnectRaw();
        var nobody = new ConnectionId(999);
        ulong send = use switch
        {
            "descriptor" => client.PutSend(nobody, addItems: items => items.Add(ItemType.Descriptors, 0)),
            "memfd" => client.PutSend(nobody, addItems: items => items.Add(ItemType.PayloadMemfd, new PayloadMemfd { Size = 1 })),
            "cancel" => client.PutCall(nobody, hasCancelDescriptor: true),
            _ => client.PutSend(nobody),
        };
        AssertRoutesAfter(() => client.Submit(Command.Send, send, SubmissionFlags.Attached, _slow.Descriptor));
    }

    [Fact]
    [Trait("Promise", "slow-close/many")]
    public void SlowCloses_ThatPileUp_CostTheirUserNewConnectionsUntilTheyEnd()
    {
        using var broker = BusBroker.Start(new() { Limits = new() { HeldDescriptorsPerUser = 1 } });
        using var bystander = new DBusPeer(broker.BusPath);
        using var client = new RawClient(broker.BusPath);
        LingeringSocket[] slow = [_slow, new(), new(), new()];
        WhileHeld(broker, () =>
        {
            foreach (LingeringSocket socket in slow)
            {
                client.Socket.Write([(byte)SocketByte.Doorbell], socket.Descriptor);
                socket.Descriptor.Close();
            }
            var harmless = EventFd.Create();
            for (int i = 0; i < 2; i++)
                client.Socket.Write([(byte)SocketByte.Doorbell], [.. Enumerable.Repeat(harmless.Descriptor, 253)]);
            harmless.Descriptor.Close();
        });

        client.Socket.WaitForEnd();
        Assert.Equal(Errno.EMFILE, Assert.Throws<BusException>(() => BusConnection.Connect(broker.BusPath)).Errno);
        Assert.Empty(bystander.Drain());

        Array.ForEach(slow, socket => socket.Dispose());
        Account account = broker.Runtime.Domain.AccountOf(new UserId(CurrentProcess.UserId));
        Patience.Until(() => account.HeldDescriptors.Used == 0, "all are closed");
        BusConnection.Connect(broker.BusPath).Dispose();
    }

    private static void WhileHeld(BusBroker broker, Action action)
    {
        TaskCompletionSource held = new(), done = new();
        broker.Runtime.Loop.Post(() =>
        {
            held.SetResult();
            done.Task.Wait(Patience.Limit);
        });
        Assert.True(held.Task.Wait(Patience.Limit));
        action();
        done.SetResult();
    }

    private RawClient ConnectRaw()
    {
        var client = new RawClient(Broker.BusPath);
        client.Hello(MetadataKinds.None);
        return client;
    }

    private void AssertRoutesAfter(Action pass)
    {
        // Our copy goes before the broker looks, so that the broker's is the last.
        WhileHeld(Broker, () =>
        {
            pass();
            _slow.Descriptor.Close();
        });
        Patience.Until(() => HeldDescriptors == 1, "the close is charged to the sender");

        using DBusPeer sender = new(Broker.BusPath), receiver = new(Broker.BusPath);
        sender.Send(Signal("Alive") with { Destination = receiver.Name });
        Assert.Equal("Alive()", $"{receiver.Next()}");
        Assert.Equal(1, HeldDescriptors);

        _slow.Dispose();
        Patience.Until(() => HeldDescriptors == 0, "the close has ended");
    }
}
