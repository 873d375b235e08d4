namespace Kdbus.DBus.Tests;

public abstract class MonitorTests(BusProgram program) : BusTest(program)
{
    private const string BecomeMonitor = "Monitoring.BecomeMonitor";

    public sealed class OnDBusDaemon() : MonitorTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : MonitorTests(BusProgram.Kdbus);

    [Fact]
    public void BecomeMonitor_WithNamesAndOpenCalls_GivesThemUp()
    {
        (Client monitor, Client caller) = (Connect().Owning(Service), Connect().Matching("member=NameOwnerChanged"));
        caller.Post(Call(Service));
        monitor.Send(DriverCall(BecomeMonitor, new List<string> { "member=Nothing" }, 0u));

        // dbus-daemon takes the unique name first here; kdbus takes it last, as at any other departure.
        string[] names = [monitor.Name, Service];
        AssertSees(monitor, "Do()", "()");
        Assert.Equal(names.Select(name => $"NameLost('{name}')"), new[] { $"{monitor.Next()}", $"{monitor.Next()}" }.Order());
        Assert.Equal(
            [.. names.Select(name => $"NameOwnerChanged('{name}', '{monitor.Name}', '')"), "NoReply"],
            caller.Drain().Select(message => $"{message}").Order());
        Assert.Equal("ServiceUnknown", $"{caller.ReplyTo(Call(monitor.Name))}");
        Assert.DoesNotContain(monitor.Name, caller.Get<object[]>("ListNames"));
    }

    [Fact]
    public void Monitor_WithoutRules_SeesEverythingInOrder()
    {
        (Client caller, Client service, Client monitor) = (Connect(), Connect(), Monitor());
        service.Ask("RequestName", Service, 0u);
        AssertSees(
            monitor, $"RequestName('{Service}', 0)", $"NameOwnerChanged('{Service}', '', '{service.Name}')",
            $"NameAcquired('{Service}')", "(1)");

        service.Next();
        caller.Send(Call(Service));
        service.Send(service.Next().Return(5));
        caller.Next();
        caller.Send(Signal());
        caller.Send(Call(OtherService, "Astray"));
        AssertSees(monitor, "Do()", "(5)", "Changed()", "Astray()", "ServiceUnknown");
    }

    [Fact]
    public void Monitor_OfANewClient_SeesItsHello()
    {
        (Client monitor, string name) = (Monitor(), Connect().Name);
        AssertSees(monitor, "Hello()", $"('{name}')", $"NameOwnerChanged('{name}', '', '{name}')", $"NameAcquired('{name}')");
    }

    [Fact]
    public void Monitor_WithRules_SeesOnlyWhatTheySelect()
    {
        using var token = new Token();
        (Client caller, Client service) = (Connect(), Connect().Owning(Service));
        Client monitor = Monitor("member=Wanted", $"destination={Service},arg0=x");
        caller.Send(Signal("Unwanted", "x"));
        caller.Send(Call(Service, "Do", "y"));
        caller.Send(Call(service.Name, "Do", "x"));
        caller.Send(Call(Service, "Wanted").Carrying(token.Descriptor));

        AssertSees(monitor, "Do('x')");
        token.AssertSameAs(Assert.Single(monitor.Next().Descriptors));
    }

    [Fact]
    public void Monitor_OfADeniedCall_SeesItAndTheError()
    {
        Start(Bus.Policy($"""<deny send_interface="{Face}"/>"""));
        (Client caller, Client service, Client monitor) = (Connect(), Connect(), Monitor());
        caller.Send(Call(service.Name));
        AssertSees(monitor, "Do()", "AccessDenied");
    }

    [Fact]
    public void Monitor_ThatSends_IsDisconnected()
    {
        (Client listener, Client monitor) = (Connect().Matching("member=Changed"), Monitor());
        monitor.Send(Signal());
        monitor.WaitForEnd();
        listener.Expect();
    }

    [Fact]
    public void BecomeMonitor_WithBadArguments_ChangesNothing()
    {
        Client client = Connect();
        Assert.Equal("InvalidArgs", client.Ask(BecomeMonitor, new List<string>(), 1u));
        Assert.Equal("MatchRuleInvalid", client.Ask(BecomeMonitor, new List<string> { "type=signal", "type" }, 0u));
        client.Send(Signal());
        client.Expect();
    }

    [RootFact]
    public void BecomeMonitor_ByAnotherUser_IsDenied() =>
        AssertFails([.. AsNobody, .. Bus.DBusSend(BecomeMonitor, "array:string:", "uint32:0")], "AccessDenied");

    private static void AssertSees(Client monitor, params string[] messages)
    {
        foreach (string message in messages)
            Assert.Equal(message, $"{monitor.Next()}");
    }

    private Client Monitor(params string[] rules) => Connect().Monitoring(rules);
}
