namespace Kdbus.Broker.Tests;

public sealed class NativeForgeryTests : HostedTest
{
    [Fact]
    [Trait("Promise", "sender/native-and-ioctl")]
    public void Source_OfAnotherPeer_IsRefusedAndABlankOneFilledIn()
    {
        using BusConnection victim = BusConnection.Connect(Broker.BusPath), receiver = BusConnection.Connect(Broker.BusPath);
        using var forger = new RawClient(Broker.BusPath);
        forger.Hello(MetadataKinds.None);
        var forged = new MessageHeader { Source = victim.Id, Destination = receiver.Id, PayloadType = PayloadType.Raw };

        Assert.Equal(Errno.EINVAL, forger.Run(Command.Send, forger.Put(new SendCommand { MessageAddress = forger.Put(forged) })));
        Assert.Equal(Errno.None, forger.Run(Command.Send, forger.PutSend(receiver.Id, cookie: 2)));
        using Message message = receiver.Next();
        Assert.Equal((forger.Id, 2ul), (message.Sender, message.Cookie));
    }

    [Fact]
    [Trait("Promise", "credentials/messages")]
    public void Credentials_AsAnItemOfAMessage_AreRefused()
    {
        using var receiver = BusConnection.Connect(Broker.BusPath, new() { ReceiveMetadata = MetadataKinds.All });
        using var forger = new RawClient(Broker.BusPath);
        forger.Hello(MetadataKinds.None);
        ulong send = forger.PutSend(receiver.Id, addItems: items => items.Add(ItemType.Credentials, default(Credentials)));

        Assert.Equal(Errno.EINVAL, forger.Run(Command.Send, send));
        Assert.False(receiver.TryReceive(out _));
    }

    [Theory]
    [InlineData((ulong)AfBusVerb.Bind)]
    [InlineData((ulong)AfBusVerb.Claim)]
    [InlineData((ulong)AfBusVerb.Open)]
    [Trait("Promise", "endpoint/afbus")]
    public void AfBusSocket_AskedOfACustomEndpoint_IsRefused(ulong verb)
    {
        using var endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        using var sandboxed = new RawClient(endpoint.EndpointPath);
        ulong command = sandboxed.Put(AfBusCommand.Of((AfBusVerb)verb, (ulong)AfBusProtocol.Plain));
        Assert.NotEqual(Errno.None, sandboxed.Run(Command.AfBus, command, SubmissionFlags.Attached));

        using var master = new RawClient(Path.Combine(Broker.DomainPath, DomainLocation.ControlNode));
        command = master.Put(AfBusCommand.Of(AfBusVerb.Bind, (ulong)AfBusProtocol.Plain));
        Assert.Equal(Errno.None, master.Run(Command.AfBus, command, SubmissionFlags.Attached));
    }
}
