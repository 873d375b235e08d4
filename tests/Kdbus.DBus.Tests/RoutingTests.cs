namespace Kdbus.DBus.Tests;

public abstract class RoutingTests(BusProgram program) : BusTest(program)
{
    public sealed class OnDBusDaemon() : RoutingTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : RoutingTests(BusProgram.Kdbus);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Call_WithEveryType_ArrivesUnchangedInEitherByteOrder(bool bigEndian)
    {
        (Client caller, Client service) = (Connect(), Connect().Owning(Service));
        object[] entry = ["key", new Variant("ax", new[] { 1L })];
        Wire sent = caller.Send(Call(Service) with
        {
            BigEndian = bigEndian,
            Flags = WireFlags.Interactive,
            Signature = "ybnqiuxtdsogata{sv}(yv)",
            Arguments =
            [
                (byte)1, true, (short)-2, (ushort)3, -4, 5u, -6L, 7ul, 8.5, "é\uffff😀", "/", "a{sv}", Array.Empty<ulong>(),
                new[] { entry }, new object[] { (byte)9, new Variant("v", new Variant("s", "")) },
            ],
        });

        Wire call = service.Next();
        Assert.Equal((sent with { Sender = caller.Name }).Encode(), (call with { BigEndian = bigEndian }).Encode());
        service.Send(call.Return("done") with { BigEndian = !bigEndian });
        Wire reply = caller.Next();
        Assert.Equal(("('done')", sent.Serial, service.Name), ($"{reply}", reply.ReplySerial.Value, reply.Sender));
    }

    [Fact]
    public void BigEndian_ToTheDriverAndThroughMatches_IsUnderstood()
    {
        (Client sender, Client listener) = (Connect(), Connect().Matching("arg1=yes"));
        Assert.Equal("(1)", $"{sender.ReplyTo(DriverCall("RequestName", Service, DoNotQueue) with { BigEndian = true })}");
        sender.Post(Signal("Changed", new List<string> { "skipped" }, "yes") with { BigEndian = true });
        listener.Expect("Changed(['skipped'], 'yes')");
    }

    [Fact]
    [Trait("Promise", "sender/dbus")]
    public void Header_WithForgedSenderAndUnknownFields_IsCleaned()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        (byte, Variant)[][] extras = [[], [(10, new("o", "/container"))], [(99, new("as", new[] { "x" })), (255, new("t", 1ul))]];
        foreach (string forged in new[] { null, Driver, receiver.Name, sender.Name, "a." + new string('b', 200) })
        {
            foreach ((byte, Variant)[] fields in extras)
            {
                sender.Send(Call(receiver.Name, "Do", "body") with { Sender = forged, OtherFields = fields });
                Wire got = receiver.Next();
                Assert.Equal((sender.Name, "Do('body')", 0), (got.Sender, $"{got}", got.OtherFields.Length));
            }
        }
    }

    [Fact]
    public void Message_AtTheEdgeOfValidity_IsDelivered()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        Wire call = Call(receiver.Name);
        Wire[] odd =
        [
            call with { Interface = null },
            call with { Flags = (WireFlags)0x80 },
            call with { Member = new string('m', 255), Interface = "a." + new string('b', 253) },
            call with { Path = "/" + new string('p', 70_000) },
            call with { Signature = new string('a', 32) + "y", Body = new byte[4] },
            call with { Signature = $"{new string('(', 32)}y{new string(')', 32)}", Body = [0] },
            call with { Signature = new string('y', 255), Body = new byte[255] },
            call with { Arguments = [Enumerable.Range(0, 63).Aggregate(new Variant("u", 1), (inner, _) => new("v", inner))] },
            call with { Signature = "h", Arguments = [7] },
        ];
        Assert.All(odd, message =>
        {
            sender.Post(message);
            Wire got = Assert.Single(receiver.Drain());
            Assert.Equal((message.Path, message.Interface, message.Signature), (got.Path, got.Interface, got.Signature));
        });
    }

    [Fact]
    public void Message_OfUnknownType_IsRefusedAndItsSenderStays()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        sender.Send(Call(receiver.Name) with { Kind = (Kind)9 });
        sender.Expect("AccessDenied");
        receiver.Expect();
    }

    [Fact]
    public void Messages_LargeAndSmall_ArriveWholeAndInOrder()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        var random = new Random(1);
        byte[][] payloads = [.. new[] { 1, 65_500, 0, 20 << 20, 3, 1 << 20, 4096 }.Select(size => new byte[size])];
        foreach (byte[] payload in payloads)
        {
            random.NextBytes(payload);
            sender.Send(Call(receiver.Name, "Take", payload));
        }
        Assert.All(payloads, payload => Assert.True(payload.AsSpan().SequenceEqual((byte[])receiver.Next().Arguments[0])));
    }

    [Fact]
    public void Burst_FromASenderThatHangsUpAtOnce_ArrivesWholeAndInOrder()
    {
        (Client sender, Client receiver) = (Connect(), Connect().Matching($"interface={Face}"));
        Wire[] burst = [.. Enumerable.Range(1, 3000).Select(number => Signal("Count", number) with
        {
            Serial = (uint)number,
            Destination = number % 3 == 0 ? receiver.Name : null,
        })];
        sender.Write([.. burst.SelectMany(message => message.Encode())]);
        receiver.SeeOff(sender);
        receiver.Expect([.. burst.Select(message => $"{message}")]);
    }

    [Fact]
    public void Call_ToNobody_Fails()
    {
        Client caller = Connect();
        Assert.Equal("ServiceUnknown", $"{caller.ReplyTo(Call(Service))}");
        Assert.Equal("ServiceUnknown", $"{caller.ReplyTo(Call(":1.999"))}");
        Assert.Equal("ServiceUnknown", $"{caller.ReplyTo(Call(caller.Name.Replace(".", ".0")))}");
        Assert.Equal("NameHasNoOwner", $"{caller.ReplyTo(Call(Service) with { Flags = WireFlags.NoAutoStart })}");
    }

    [Fact]
    public void Call_ToOneself_IsDeliveredAndAnswered()
    {
        Client client = Connect();
        client.Send(Call(client.Name));
        client.Send(client.Next().Fail("org.example.Oops"));
        client.Expect("org.example.Oops");
    }

    [Fact]
    public void Call_WhoseCalleeLeaves_FailsAfterTheNamesHaveGone()
    {
        (Client service, Client caller) = (Connect().Owning(Service), Connect().Matching("member=NameOwnerChanged"));
        caller.Post(Call(Service));
        caller.Post(Call(Service) with { Flags = WireFlags.NoReply });
        caller.SeeOff(service);
        caller.Expect(
            $"NameOwnerChanged('{Service}', '{service.Name}', '')",
            $"NameOwnerChanged('{service.Name}', '{service.Name}', '')",
            "NoReply");
    }

    [Fact]
    public void Call_WithTheSerialOfAnOpenCall_IsDenied()
    {
        (Client caller, Client service) = (Connect(), Connect());
        caller.Send(caller.Send(Call(service.Name)));
        caller.Expect("AccessDenied");
        service.Expect("Do()");
    }
}
