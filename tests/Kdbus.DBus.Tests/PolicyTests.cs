namespace Kdbus.DBus.Tests;

public abstract class PolicyTests(BusProgram program) : BusTest(program)
{
    /// <summary>As on a system bus: signals and replies pass, and the driver can be called.</summary>
    private const string SystemLike = $"""
        <allow user="*"/><deny own="*"/><deny send_type="method_call"/><allow send_type="signal"/>
        <allow send_requested_reply="true" send_type="method_return"/><allow send_requested_reply="true" send_type="error"/>
        <allow receive_type="method_call"/><allow receive_type="method_return"/>
        <allow receive_type="error"/><allow receive_type="signal"/><allow send_destination="{Driver}"/>
        """;

    private const string Denied = "AccessDenied";

    public sealed class OnDBusDaemon() : PolicyTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : PolicyTests(BusProgram.Kdbus)
    {
        [Theory]
        [InlineData($"own=\"{OtherService}\"")]
        [InlineData($"send_interface=\"{Face}\"")]
        [InlineData($"receive_interface=\"{Face}\"")]
        public void Denial_OfAnyKind_IsLoggedWithTheDecidingRule(string attribute)
        {
            Start(Bus.Policy(
                $"\n<deny {attribute}/>\n<allow {attribute}/>\n<deny {attribute}/>\n<deny send_member=\"No\" send_path=\"/\"/>"));
            (Client caller, Client service) = (Connect(), Connect());
            caller.Send(DriverCall("RequestName", OtherService, 0u));
            caller.Send(Call(service.Name));
            Assert.Single(caller.Drain(), message => $"{message}" == Denied);

            int line = Array.LastIndexOf(File.ReadAllLines(Bus.ConfigurationFile), $"<deny {attribute}/>") + 1;
            Bus.Process.WaitForLog($"{Bus.ConfigurationFile}:{line}");
        }

        [Fact]
        public void Call_WhoseReplyIsDenied_StillGetsAnOutcome()
        {
            Start(Bus.Policy("""<deny send_type="method_return" send_requested_reply="true"/>"""));
            (Client caller, Client service) = (Connect(), Connect());
            caller.Send(Call(service.Name));
            AssertDenied(service, service.Next().Return(), caller);
            caller.SeeOff(service);
            caller.Expect("NoReply");
        }

        [RootFact]
        public void User_WithNoPasswdEntry_IsServedAndHeldToPolicy()
        {
            Start(Bus.Policy($"""<deny own="{OtherService}"/>"""));
            string[] stranger = RootOnly.AsOtherUser();
            Assert.Contains("uint32 1", TestProcess.OutputOf([.. stranger, .. RequestName(Service)]));
            AssertFails([.. stranger, .. RequestName(OtherService)], Denied);
        }
    }

    [Fact]
    public void Own_ByNameAndPrefix_FollowsTheLastRuleThatFits()
    {
        StartClosed(Bus.Policy($"""{SystemLike}<allow own_prefix="a.b"/><deny own="a.b.secret"/><allow own="c.d"/>"""));
        Client client = Connect();
        Assert.All(["a.b", "a.b.c.d", "a.b.secret.not", "c.d"], name => Assert.Equal("(1)", client.Ask("RequestName", name, 0u)));
        Assert.All(["a.bc", "a.b.secret", "c.d.e"], name => Assert.Equal(Denied, client.Ask("RequestName", name, 0u)));
    }

    [Fact]
    [Trait("Promise", "policy/dbus")]
    public void Rules_OfEachAttribute_DenyOnlyWhatTheyName()
    {
        using var token = new Token();
        Start(Bus.Policy("""
            <deny send_interface="no.Send"/><deny receive_interface="no.Receive"/>
            <deny send_path="/no/send"/><deny receive_path="/no/receive"/>
            <deny send_path="/a" send_member="NoSend"/><deny receive_path="/a" receive_member="NoReceive"/>
            <deny send_type="signal" send_path="/no/signal"/><deny receive_type="method_call" receive_path="/no/call"/>
            <deny send_path="/few" min_fds="2"/><deny send_path="/some" max_fds="0"/>
            <deny send_broadcast="false" send_path="/no/unicast"/><deny send_broadcast="true" send_path="/no/broadcast"/>
            """));
        (Client sender, Client receiver) = (Connect(), Connect().Matching($"interface={Face}"));
        Wire call = Call(receiver.Name), signal = call with { Kind = Kind.Signal };
        Wire[] passed =
        [
            call, signal, call with { Path = "/no/send/child" }, call with { Path = "/a" }, call with { Member = "NoSend" },
            call with { Path = "/no/signal" }, signal with { Path = "/no/call" }, signal with { Path = "/no/broadcast" },
            call.Carrying(token.Descriptor) with { Path = "/few" }, call.Carrying(token.Descriptor) with { Path = "/some" },
            Signal() with { Path = "/no/unicast" },
        ];
        Wire[] denied =
        [
            call with { Interface = "no.Send" }, call with { Interface = "no.Receive" }, call with { Interface = null },
            call with { Path = "/no/send" }, call with { Path = "/no/receive" },
            call with { Path = "/a", Member = "NoSend" }, call with { Path = "/a", Member = "NoReceive" },
            signal with { Path = "/no/signal" }, call with { Path = "/no/call" }, signal with { Path = "/no/unicast" },
            call.Carrying(token.Descriptor, token.Descriptor) with { Path = "/few" }, call with { Path = "/some" },
        ];
        Assert.All(passed, message => AssertPasses(sender, message, receiver));
        Assert.All(denied, message => AssertDenied(sender, message, receiver));

        sender.Send(Signal() with { Path = "/no/broadcast" });
        sender.Expect();
        receiver.Expect();
    }

    [Theory]
    [InlineData($"send_destination=\"{Service}\"")]
    [InlineData("send_destination_prefix=\"org.example\"")]
    public void SendRule_ForAName_CoversWhoeverOwnsOrAwaitsIt(string attribute)
    {
        StartClosed(Bus.Policy($"""{SystemLike}<allow own="*"/><allow {attribute}/>"""));
        (Client caller, Client owner, Client waiter) = (Connect(), Connect().Owning(Service), Connect().Owning(Service));
        Client other = Connect().Owning("org.examples.Service");
        AssertPasses(caller, Call(Service), owner);
        AssertPasses(caller, Call(owner.Name), owner);
        AssertPasses(caller, Call(waiter.Name), waiter);
        AssertDenied(caller, Call(other.Name), other);

        waiter.Ask("ReleaseName", Service);
        AssertDenied(caller, Call(waiter.Name), waiter);
    }

    [Fact]
    public void Broadcast_DeniedForSome_ReachesTheRest()
    {
        Start(Bus.Policy($"""<deny send_destination="{Service}"/><deny receive_sender="{OtherService}"/>"""));
        (Client shielded, Client open) =
            (Connect().Owning(Service).Matching("member=Changed"), Connect().Matching("member=Changed"));
        Connect().Post(Signal("Changed", 1));
        Connect().Owning(OtherService).Post(Signal("Changed", 2));
        shielded.Expect();
        open.Expect("Changed(1)");
    }

    [Fact]
    [Trait("Promise", "reply/dbus")]
    public void Reply_UnlessRequested_IsDenied()
    {
        StartClosed(Bus.Policy($"""{SystemLike}<allow send_interface="{Face}"/>"""));
        (Client caller, Client service, Client stranger) = (Connect(), Connect(), Connect());
        caller.Send(Call(service.Name));
        caller.Send(Call(service.Name) with { Flags = WireFlags.NoReply });
        (Wire open, Wire oneWay) = (service.Next(), service.Next());

        AssertDenied(stranger, open.Return(), caller);
        AssertDenied(service, oneWay.Return(), caller);
        AssertPasses(service, open.Return(), caller);
        AssertDenied(service, open.Fail("a.Second"), caller);
    }

    [Fact]
    public void Reply_UnrequestedOnAnOpenBus_IsDelivered()
    {
        (Client sender, Client receiver) = (Connect(), Connect());
        AssertPasses(sender, new Wire { Sender = receiver.Name, Serial = 77 }.Return(), receiver);
    }

    [Fact]
    public void Eavesdropping_NotAllowedByARule_SeesNothing()
    {
        StartClosed(Bus.Policy($"""{SystemLike}<allow send_interface="{Face}"/>"""));
        (Client caller, Client service, Client spy) = (Connect(), Connect(), Connect().Matching("eavesdrop=true,member=Do"));
        AssertPasses(caller, Call(service.Name), service);
        spy.Expect();
    }

    [Fact]
    public void DriverCall_DeniedByARule_HasNoEffect()
    {
        Start(Bus.Policy($"""<deny send_interface="{Driver}" send_member="RequestName"/>"""));
        Client client = Connect();
        Assert.Equal(Denied, client.Ask("RequestName", Service, 0u));
        Assert.Equal(Denied, $"{client.ReplyTo(DriverCall("RequestName", Service, 0u) with { Interface = null })}");
        Assert.False(client.Get<bool>("NameHasOwner", Service));
    }

    [RootFact]
    public void Policies_InAnyOrderInTheFile_RankDefaultGroupUserMandatory()
    {
        Start(
            Bus.Policy("""<deny own="by.mandatory"/>""", "context=\"mandatory\"") +
            Bus.Policy("""<allow own="by.user"/><allow own="by.mandatory"/>""", "user=\"nobody\"") +
            Bus.Policy("""<deny own="by.user"/><allow own="by.group"/>""", "group=\"65534\"") +
            Bus.Policy("""<deny own="*"/>"""));
        foreach (string name in new[] { "by.user", "by.group" })
        {
            Assert.Contains("uint32 1", TestProcess.OutputOf([.. AsNobody, .. RequestName(name)]));
            Assert.Equal(Denied, Connect().Ask("RequestName", name, 0u));
        }
        AssertFails([.. AsNobody, .. RequestName("by.mandatory")], Denied);
    }

    [RootTheory]
    [InlineData("", false)]
    [InlineData("""<allow user="nobody"/>""", true)]
    [InlineData("""<allow group="65534"/>""", true)]
    [InlineData("""<allow user="*"/><deny user="nobody"/>""", false)]
    [InlineData("""<allow user="*"/><deny group="65534"/>""", false)]
    public void Connecting_AsAnotherUser_NeedsARule(string rules, bool admitted)
    {
        StartClosed(Bus.Policy($"""<allow send_destination="*"/><allow receive_sender="*"/>{rules}"""));
        using var tool = new TestProcess([.. AsNobody, .. Bus.DBusSend("GetId")]);
        Assert.Equal(admitted, tool.WaitForExit() == 0);
        Assert.True(Connect().Get<bool>("NameHasOwner", Driver));
    }

    private static void AssertPasses(Client sender, Wire message, Client receiver)
    {
        sender.Send(message);
        sender.Expect();
        Descriptor.CloseAll(Assert.Single(receiver.Drain()).Descriptors);
    }

    private static void AssertDenied(Client sender, Wire message, Client receiver)
    {
        sender.Send(message);
        sender.Expect(Denied);
        receiver.Expect();
    }

    private string[] RequestName(string name) => Bus.DBusSend("RequestName", $"string:{name}", "uint32:0");
}
