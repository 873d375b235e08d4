namespace Kdbus.DBus.Tests;

public abstract class LimitTests(BusProgram program) : BusTest(program)
{
    private const string Exceeded = "LimitsExceeded";

    public sealed class OnDBusDaemon() : LimitTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : LimitTests(BusProgram.Kdbus)
    {
        [Theory]
        [InlineData(1L << 32)]
        [InlineData(long.MaxValue)]
        public void Limits_AllBeyond32Bits_DoNotWrapOnARunningBus(long value)
        {
            string[] limits =
            [
                "max_incoming_unix_fds", "max_outgoing_bytes", "max_outgoing_unix_fds", "max_message_size",
                "auth_timeout", "pending_fd_timeout", "reply_timeout", "max_completed_connections", "max_incomplete_connections",
                "max_connections_per_user", "max_names_per_connection", "max_match_rules_per_connection",
                "max_replies_per_connection", "max_message_unix_fds",
            ];
            using var token = new Token();
            Start(string.Concat(limits.Select(limit => Limit(limit, value))));
            (Client caller, Client service) = (Connect(), Connect().Owning(Service).Matching("member=Changed"));
            caller.Send(Call(Service, "Do", new byte[200_000]).Carrying(token.Descriptor));
            caller.Post(Signal());

            Wire call = service.Next();
            token.AssertSameAs(Assert.Single(call.Descriptors));
            Assert.Equal("Changed()", $"{service.Next()}");
            service.Post(call.Return(1));
            caller.Expect("(1)");
        }

        [Fact]
        public void Client_ThatNeverReads_HarmsNobodyElseAndIsNamed()
        {
            const int Rounds = 4096;
            byte[] payload = new byte[64 << 10];
            Start(Limit("max_outgoing_bytes", 1 << 20));
            (Client stuck, Client reader) = (Connect().Matching("member=Changed"), Connect().Matching("member=Changed"));
            (Client sender, Client bystander) = (Connect(), Connect());
            for (int round = 0; round < Rounds; round++)
            {
                sender.Send(Signal("Changed", round, payload));
                Assert.Equal(round, reader.Next().Arguments[0]);
            }

            Assert.All([sender, reader, bystander], client => client.Expect());
            Bus.Process.WaitForLog(stuck.Name);
            Assert.InRange(Bus.PeakMemory, 0, Rounds * payload.Length / 4);
        }
    }

    [Fact]
    public void Names_BeyondTheLimit_AreRefusedUntilOneIsReleased()
    {
        Start(Limit("max_names_per_connection", 3));
        Connect().Owning("a.queued");
        Client client = Connect().Owning("a.owned").Owning("a.queued");
        Assert.Equal(Exceeded, client.Ask("RequestName", Service, 0u));
        client.Ask("ReleaseName", "a.queued");
        Assert.Equal("(1)", client.Ask("RequestName", Service, 0u));
    }

    [Fact]
    public void Matches_BeyondTheLimit_AreRefusedUntilOneIsRemoved()
    {
        Start(Limit("max_match_rules_per_connection", 2));
        Client client = Connect().Matching("member=A", "member=A");
        Assert.Equal(Exceeded, client.Ask("AddMatch", "member=B"));
        Connect().Matching("member=B");
        client.Ask("RemoveMatch", "member=A");
        client.Matching("member=B");
    }

    [Fact]
    public void OpenCalls_BeyondTheLimit_AreRefusedUntilOneIsAnswered()
    {
        Start(Limit("max_replies_per_connection", 2));
        (Client caller, Client service) = (Connect(), Connect().Owning(Service));
        caller.Send(Call(Service, "First"));
        caller.Send(Call(Service, "Second"));
        Assert.Equal(Exceeded, $"{caller.ReplyTo(Call(Service, "Third"))}");
        caller.Post(Call(Service, "OneWay") with { Flags = WireFlags.NoReply });
        service.Post(service.Next().Return());
        caller.Post(Call(Service, "Fourth"));
        service.Expect("Second()", "OneWay()", "Fourth()");
    }

    [Fact]
    public void Call_NotAnsweredInTime_Fails()
    {
        Start(Limit("reply_timeout", 50));
        Assert.Equal("NoReply", $"{Connect().ReplyTo(Call(Connect().Name))}");
    }

    [Fact]
    public void Call_WithAReplyTimeoutOfZero_WaitsForItsAnswer()
    {
        Start(Limit("reply_timeout", 0));
        (Client caller, Client service) = (Connect(), Connect());
        caller.Send(Call(service.Name));
        Wire call = service.Next();
        Assert.True(service.Get<bool>("NameHasOwner", caller.Name));
        service.Post(call.Return(1));
        caller.Expect("(1)");
    }

    [Theory]
    [InlineData("max_completed_connections")]
    [InlineData("max_connections_per_user")]
    public void Connections_BeyondTheLimit_AreRefusedUntilOneLeaves(string limit)
    {
        Start(Limit(limit, 2));
        (Client first, Client second) = (Connect(), Connect());
        Assert.Equal(Exceeded, Bus.Authenticate().Ask("Hello"));
        first.SeeOff(second);
        Assert.True(first.Get<bool>("NameHasOwner", Connect().Name));
    }

    [Fact]
    public void Connections_ThatStaySilent_TimeOut()
    {
        Start(Limit("auth_timeout", 1500));
        Client settled = Connect();
        Link[] silent = [Bus.Authenticate(), Bus.Dial()];
        Assert.All(silent, link => link.WaitForEnd());
        Assert.True(settled.Get<bool>("NameHasOwner", Connect().Name));
    }

    [Fact]
    public void Message_BeyondTheSizeLimit_DisconnectsItsSender()
    {
        Start(Limit("max_message_size", 4096));
        (Client sender, Client receiver) = (Connect(), Connect());
        int room = 4096 - Call(receiver.Name, "Do", Array.Empty<byte>()).Encode().Length;
        sender.Send(Call(receiver.Name, "Do", new byte[room]));
        sender.Send(Call(receiver.Name, "Do", new byte[room + 1]));
        sender.WaitForEnd();
        Assert.Equal(room, ((byte[])Assert.Single(receiver.Drain()).Arguments[0]).Length);
    }

    [Fact]
    public void Message_BeyondTheDescriptorLimit_DisconnectsItsSender()
    {
        using var token = new Token();
        Start(Limit("max_message_unix_fds", 2));
        (Client sender, Client receiver) = (Connect(), Connect());
        sender.Post(Call(receiver.Name).Carrying(token.Descriptor, token.Descriptor));
        sender.Send(Call(receiver.Name).Carrying(token.Descriptor, token.Descriptor, token.Descriptor));
        sender.WaitForEnd();
        Descriptor.CloseAll(Assert.Single(receiver.Drain()).Descriptors);
        token.AssertNobodyElseHoldsIt();
    }

    [Fact]
    public void Descriptor_WhoseMessageNeverEnds_IsClosedWithItsSender()
    {
        using var token = new Token();
        Start(Limit("pending_fd_timeout", 50));
        Client sender = Connect();
        sender.Write("l"u8, token.Descriptor);
        sender.WaitForEnd();
        token.AssertNobodyElseHoldsIt();
    }

    [Theory]
    [InlineData("max_outgoing_bytes", 200_000)]
    [InlineData("max_outgoing_unix_fds", 3)]
    public void Calls_ToAFullQueue_AreEachDeliveredOrRefused(string limit, int value)
    {
        using var token = new Token();
        Start(Limit(limit, value));
        (Client caller, Client slow) = (Connect(), Connect());
        Wire call = Call(slow.Name, "Take", new byte[50_000]).Carrying(token.Descriptor);
        uint[] sent = [.. Enumerable.Range(0, 60).Select(_ => caller.Send(call).Serial)];

        Wire[] refusals = caller.Drain();
        Assert.Equal([Exceeded], refusals.Select(refusal => $"{refusal}").Distinct());
        foreach (uint serial in sent.Except(refusals.Select(refusal => refusal.ReplySerial.Value)))
        {
            Wire delivered = slow.Next();
            Descriptor.CloseAll(delivered.Descriptors);
            Assert.Equal(serial, delivered.Serial);
        }
        slow.Expect();
        caller.Post(Call(slow.Name));
        slow.Expect("Do()");
    }
}
