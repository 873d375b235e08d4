namespace Kdbus.DBus.Tests;

public abstract class DescriptorTests(BusProgram program) : BusTest(program)
{
    public sealed class OnDBusDaemon() : DescriptorTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : DescriptorTests(BusProgram.Kdbus);

    [Theory]
    [InlineData(0)]
    [InlineData(1 << 20)]
    public void Descriptors_AmongOtherMessages_StayWithTheirOwn(int size)
    {
        using Token first = new(), second = new(), third = new();
        (Client caller, Client service) = (Connect(), Connect());
        Wire call = Call(service.Name, "Take", new byte[size]);
        Token[][] loads = [[], [first, second], [], [third], [second], []];
        foreach (Token[] load in loads)
            caller.Send(call.Carrying([.. load.Select(token => token.Descriptor)]));

        foreach (Token[] load in loads)
        {
            call = service.Next();
            Assert.Equal(load.Length, call.Descriptors.Length);
            foreach ((Token token, Descriptor copy) in load.Zip(call.Descriptors))
                token.AssertSameAs(copy);
        }
        service.Send(call.Return().Carrying(first.Descriptor));
        first.AssertSameAs(Assert.Single(caller.Next().Descriptors));
        Assert.All([first, second, third], token => token.AssertNobodyElseHoldsIt());
    }

    [Fact]
    public void Descriptor_WithTheFirstOfSeveralWrites_Arrives()
    {
        using var token = new Token();
        (Client sender, Client receiver) = (Connect(), Connect());
        byte[] bytes = (Call(receiver.Name).Carrying(token.Descriptor) with { Serial = 9 }).Encode();
        sender.Write(bytes.AsSpan(0, 5), token.Descriptor);
        receiver.Expect();
        sender.Write(bytes.AsSpan(5));
        token.AssertSameAs(Assert.Single(receiver.Next().Descriptors));
    }

    [Fact]
    public void Broadcast_WithADescriptor_ReachesThoseWhoTakeThem()
    {
        using var token = new Token();
        Client[] takers = [Connect().Matching("member=Changed"), Connect().Matching("member=Changed")];
        (Client refuser, Client sender) = (Bus.Connect(takesDescriptors: false).Matching("member=Changed"), Connect());
        sender.Send(Signal().Carrying(token.Descriptor));
        sender.Expect();
        refuser.Expect();
        Assert.All(takers, taker => token.AssertSameAs(Assert.Single(taker.Next().Descriptors)));
        token.AssertNobodyElseHoldsIt();
    }

    [Fact]
    public void Descriptor_ThatCannotBeDelivered_IsClosed()
    {
        using var token = new Token();
        (Client caller, Client refuser) = (Connect(), Bus.Connect(takesDescriptors: false));
        Assert.Equal("NotSupported", $"{caller.ReplyTo(Call(refuser.Name).Carrying(token.Descriptor))}");
        Assert.Equal("ServiceUnknown", $"{caller.ReplyTo(Call(Service).Carrying(token.Descriptor))}");
        Assert.Equal("()", $"{caller.ReplyTo(DriverCall("Peer.Ping").Carrying(token.Descriptor))}");
        caller.Post(Signal().Carrying(token.Descriptor));
        refuser.Expect();
        token.AssertNobodyElseHoldsIt();
    }

    [Fact]
    public void Descriptor_QueuedForAClientThatLeaves_IsClosed()
    {
        using var token = new Token();
        (Client sender, Client receiver) = (Connect(), Connect());
        sender.Post(Call(receiver.Name, "Clog", new byte[1 << 20]));
        sender.Post(Call(receiver.Name).Carrying(token.Descriptor));
        sender.SeeOff(receiver);
        token.AssertNobodyElseHoldsIt();
    }

    [Fact]
    public void Descriptor_NotNegotiated_DisconnectsItsSender()
    {
        using var token = new Token();
        (Client sender, Client receiver) = (Bus.Connect(takesDescriptors: false), Connect());
        sender.Send(Call(receiver.Name).Carrying(token.Descriptor));
        sender.WaitForEnd();
        receiver.Expect();
        token.AssertNobodyElseHoldsIt();
    }
}
