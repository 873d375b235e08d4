namespace Kdbus.DBus.Tests;

/// <summary>Most services here are scripts that only note their start; a client of the test then takes the name.</summary>
public abstract class ActivationTests(BusProgram program) : BusTest(program)
{
    private const string Systemd = "org.freedesktop.systemd1";
    private const string Unit = "example.service";
    private const string Acquired = $"NameAcquired('{Service}')";

    public sealed class OnDBusDaemon() : ActivationTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : ActivationTests(BusProgram.Kdbus);

    [Fact]
    public void Call_ToAnActivatableName_StartsTheServiceAndIsAnswered()
    {
        Install($"/usr/bin/dbus-test-tool echo --session --name={Service}");
        Client caller = Connect();
        Assert.Equal([Service, Driver], caller.Get<object[]>("ListActivatableNames").Order());
        Assert.DoesNotContain(Service, caller.Get<object[]>("ListNames"));
        Assert.False(caller.Get<bool>("NameHasOwner", Service));
        Assert.Equal("NameHasNoOwner", caller.Ask("GetNameOwner", Service));
        Assert.Equal("NameHasNoOwner", $"{caller.ReplyTo(Call(Service) with { Flags = WireFlags.NoAutoStart })}");

        Wire reply = caller.ReplyTo(Call(Service));
        Assert.Equal((Kind.Return, caller.Get<string>("GetNameOwner", Service)), (reply.Kind, reply.Sender));
        Assert.Equal("(2)", caller.Ask("StartServiceByName", Service, 0u));
        Assert.Equal("ServiceUnknown", caller.Ask("StartServiceByName", OtherService, 0u));
    }

    [Fact]
    public void ReloadConfig_AfterAServiceIsInstalled_AnnouncesIt()
    {
        Client client = Connect().Matching("member=ActivatableServicesChanged");
        Install("/bin/false");
        Assert.Equal("()", client.Ask("ReloadConfig"));
        Assert.Equal("ActivatableServicesChanged()", $"{client.Next()}");
        Assert.Contains(Service, client.Get<object[]>("ListActivatableNames"));
    }

    [Fact]
    public void Messages_HeldForAStartingService_ArriveInOrderAfterOneStart()
    {
        using var token = new Token();
        InstallScript("echo started");
        (Client first, Client second, Client service) = (Connect(), Connect(), Connect().Matching($"arg0={Service}"));
        first.Post(Call(Service, "One").Carrying(token.Descriptor));
        second.Post(Signal("Two") with { Destination = Service });
        second.Post(DriverCall("StartServiceByName", Service, 0u));
        first.Post(Call(Service, "Three"));
        Assert.Equal(["started"], WaitForNotes());

        service.Send(DriverCall("RequestName", Service, 0u));
        Wire[] got = service.Drain();
        Assert.Equal(
            [$"NameOwnerChanged('{Service}', '', '{service.Name}')", Acquired, "One()", "Two()", "Three()", "(1)"],
            got.Select(message => $"{message}"));
        token.AssertSameAs(Assert.Single(got[2].Descriptors));
        service.Post(got[4].Return(3));
        first.Expect("(3)");
        second.Expect("(1)");
        first.SeeOff(service);
        first.Expect("NoReply");
        Assert.Equal(["started"], WaitForNotes());
    }

    [Fact]
    public void Service_WhoseOwnerLeft_IsStartedAgain()
    {
        InstallScript("echo started");
        (Client caller, Client owner) = (Connect(), Connect().Owning(Service).Matching($"arg0={Service}"));
        owner.Send(DriverCall("ReleaseName", Service));
        owner.Expect($"NameLost('{Service}')", $"NameOwnerChanged('{Service}', '{owner.Name}', '')", "(1)");
        caller.Send(Call(Service));
        Assert.Equal(["started"], WaitForNotes());
    }

    [Fact]
    public void Service_WhenStarted_GetsItsWordsAndTheUpdatedEnvironment()
    {
        InstallScript(
            """printf '%s\n' "$@" "$COLOUR" "$DBUS_STARTER_BUS_TYPE" "$DBUS_STARTER_ADDRESS" "$DBUS_SESSION_BUS_ADDRESS" """,
            """ 'a b' "c d"e $HOME ; *""");
        Client client = Connect();
        foreach (string colour in new[] { "red", "sky blue" })
            Assert.Equal("()", client.Ask("UpdateActivationEnvironment", new Dictionary<string, string> { ["COLOUR"] = colour }));
        client.Send(DriverCall("StartServiceByName", Service, 0u));

        string address = $"{Bus.Address},guid={Bus.Guid}";
        Assert.Equal(["a b", "c de", "$HOME", ";", "*", "sky blue", "session", address, address], WaitForNotes());
    }

    [RootFact]
    public void UpdateActivationEnvironment_ByAnotherUser_IsDenied() =>
        AssertFails([.. AsNobody, .. Bus.DBusSend("UpdateActivationEnvironment", "dict:string:string:A,b")], "AccessDenied");

    [Theory]
    [InlineData("/bin/false", 600_000, "Spawn.ChildExited")]
    [InlineData("/bin/sh -c 'kill -KILL $$'", 600_000, "Spawn.ChildSignaled")]
    [InlineData("/no/such/program", 600_000, "Spawn.ExecFailed")]
    [InlineData("/bin/true", 150, "TimedOut")]
    [InlineData("/bin/sleep 60", 150, "TimedOut")]
    public void Service_ThatNeverTakesItsName_FailsItsCallersEachTime(string command, int timeout, string error)
    {
        Install(command);
        Start(Limit("service_start_timeout", timeout));
        (Client caller, Client starter) = (Connect(), Connect());
        for (int attempt = 0; attempt < 2; attempt++)
        {
            using var token = new Token();
            starter.Send(DriverCall("StartServiceByName", Service, 0u));
            Assert.Equal(error, $"{caller.ReplyTo(Call(Service).Carrying(token.Descriptor))}");
            Assert.Equal(error, $"{starter.Next()}");
            token.AssertNobodyElseHoldsIt();
        }

        starter.Send(DriverCall("RequestName", Service, 0u));
        starter.Expect(Acquired, "(1)");
        caller.Expect();
    }

    [Fact]
    [Trait("Promise", "policy/dbus")]
    public void Call_DeniedByPolicy_IsNotDeliveredThroughActivation()
    {
        InstallScript("echo started");
        Start(Bus.Policy($"""<deny send_destination="{Service}" send_path="/early"/><deny receive_path="/late"/>"""));
        (Client caller, Client service) = (Connect(), Connect());
        Assert.Equal("AccessDenied", $"{caller.ReplyTo(Call(Service) with { Path = "/early" })}");
        caller.Post(Call(Service) with { Path = "/late" });
        caller.Post(Call(Service, "Allowed"));
        WaitForNotes();

        service.Send(DriverCall("RequestName", Service, 0u));
        service.Expect(Acquired, "Allowed()", "(1)");
        caller.Expect("AccessDenied");
    }

    [Fact]
    public void Starts_BeyondTheLimit_AreRefused()
    {
        Install("/bin/sleep 60");
        Install("/bin/sleep 61", OtherService);
        Start(Limit("max_pending_service_starts", 1));
        Client caller = Connect();
        caller.Send(Call(Service));
        Assert.Equal("LimitsExceeded", $"{caller.ReplyTo(Call(OtherService))}");
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void SystemdService_WhenCalled_IsRequestedFromSystemd(bool systemdIsEarly)
    {
        (Client systemd, Client caller, Client service) = (StartForSystemd(), Connect(), Connect());
        if (systemdIsEarly)
            systemd.Owning(Systemd);
        caller.Post(Call(Service));
        if (!systemdIsEarly)
            systemd.Send(DriverCall("RequestName", Systemd, 0u));

        Wire request = Assert.Single(systemd.Drain(), message => message.Interface == $"{Systemd}.Activator");
        Assert.Equal(
            (Kind.Signal, $"ActivationRequest('{Unit}')", Driver, Systemd, DriverPath),
            (request.Kind, $"{request}", request.Sender, request.Destination, request.Path));
        service.Send(DriverCall("RequestName", Service, 0u));
        service.Expect(Acquired, "Do()", "(1)");
    }

    [Fact]
    public void SystemdService_ThatSystemdCannotStart_FailsItsCallersEachTime()
    {
        (Client systemd, Client caller, Client impostor) = (StartForSystemd().Owning(Systemd), Connect(), Connect());
        Wire failure = Signal("ActivationFailure", Unit, "org.example.Masked", "It is masked") with
        {
            Interface = $"{Systemd}.Activator",
            Destination = Driver,
        };
        for (int attempt = 0; attempt < 2; attempt++)
        {
            caller.Post(Call(Service));
            systemd.Expect($"ActivationRequest('{Unit}')");
            impostor.Post(failure);
            caller.Expect();
            systemd.Post(failure);
            caller.Expect("org.example.Masked");
        }
    }

    [Fact]
    public void SystemdService_ThatSystemdCannotStart_ShowsMonitorsTheErrorBeforeTheReport()
    {
        (Client systemd, Client caller) = (StartForSystemd().Owning(Systemd), Connect());
        caller.Post(Call(Service));
        systemd.Expect($"ActivationRequest('{Unit}')");
        Client monitor = Connect().Monitoring("type=error", "member=ActivationFailure");
        systemd.Post(Signal("ActivationFailure", Unit, "org.example.Masked", "It is masked") with
        {
            Interface = $"{Systemd}.Activator",
            Destination = Driver,
        });
        Assert.Equal((Kind.Error, Kind.Signal), (monitor.Next().Kind, monitor.Next().Kind));
    }

    [Fact]
    public void UpdateActivationEnvironment_UnderSystemd_IsPassedOn()
    {
        Client systemd = StartForSystemd().Owning(Systemd);
        Connect().Send(DriverCall("UpdateActivationEnvironment", new Dictionary<string, string> { ["COLOUR"] = "red" }));
        Wire call = systemd.Next();
        Assert.Equal(("SetEnvironment(['COLOUR=red'])", $"{Systemd}.Manager"), ($"{call}", call.Interface));
        Assert.Contains("SystemdActivation", (object[])systemd.GetTable("Properties.GetAll", Driver)["Features"]);
    }

    private void Install(string command, string name = Service, string more = "")
    {
        Directory.CreateDirectory(Scratch["services"]);
        File.WriteAllText(Scratch[$"services/{name}.service"], $"[D-BUS Service]\nName={name}\nExec={command}\n{more}");
    }

    private void InstallScript(string command, string arguments = "")
    {
        File.WriteAllText(Scratch["script"], $"{command} >> {Scratch["notes"]}\ntouch {Scratch["noted"]}\nexec sleep 60\n");
        Install($"/bin/sh {Scratch["script"]}{arguments}");
    }

    private string[] WaitForNotes()
    {
        Patience.Until(() => File.Exists(Scratch["noted"]), "the service has started");
        return File.ReadAllLines(Scratch["notes"]);
    }

    /// <summary>Gives the client that is to play systemd.</summary>
    private Client StartForSystemd()
    {
        Install("/bin/false", more: $"SystemdService={Unit}\n");
        Install("/bin/false", Systemd);
        return Start("", "--systemd-activation").Connect();
    }
}
