using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>A D-Bus client on a custom endpoint, beside one service of each degree of visibility.</summary>
public sealed class SandboxTests : ServedTest
{
    private const string Hidden = "org.example.Hidden";
    private const string Seen = "org.example.Seen";
    private const string Open = "org.example.Open";
    private const string Own = "org.example.Own";

    private readonly CustomEndpoint _endpoint;
    private readonly DBusPeer _sandboxed;
    private readonly Dictionary<string, DBusPeer> _services = [];

    public SandboxTests()
    {
        _endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        _endpoint.SetPolicy(
            new(Seen, PolicyGrant.World(AccessLevel.See)),
            new(Open, PolicyGrant.World(AccessLevel.Talk)),
            new(Own, PolicyGrant.World(AccessLevel.Own)));
        _sandboxed = new DBusPeer(_endpoint.EndpointPath);
        _sandboxed.Ask("AddMatch", "");
        foreach (string name in new[] { Hidden, Seen, Open })
            (_services[name] = new DBusPeer(Broker.BusPath)).RequestName(name);
    }

    [Fact]
    [Trait("Promise", "endpoint/dbus")]
    public void Driver_AnswersAsIfWhatIsHiddenWereNotThere()
    {
        Assert.Equal(
            new[] { Bus, _sandboxed.Name, _services[Seen].Name, _services[Open].Name, Seen, Open }.Order(),
            _sandboxed.Ask("ListNames").Arguments.Order());
        foreach (string name in new[] { Hidden, _services[Hidden].Name, "org.example.Nobody", ":1.999" })
        {
            Assert.Equal(0u, _sandboxed.Ask("NameHasOwner", name).Number);
            string[] methods = ["GetNameOwner", "ListQueuedOwners", "GetConnectionCredentials", "GetConnectionUnixUser"];
            foreach (string method in methods)
                Assert.Equal("NameHasNoOwner", $"{_sandboxed.Ask(method, name)}");
            Assert.Equal("ServiceUnknown", $"{_sandboxed.Call(Call(name, "Echo"))}");
        }
        Assert.Equal(2u, _sandboxed.Ask("ReleaseName", Hidden).Number);
    }

    [Fact]
    [Trait("Promise", "endpoint/dbus")]
    public void Messages_ReachOnlyWhatIsOpen()
    {
        foreach ((string name, DBusPeer service) in _services)
        {
            _sandboxed.Send(Call(service.Name, "Echo"));
            _sandboxed.Send(Signal("Poke") with { Destination = name });
        }
        Assert.Equal(["ServiceUnknown", "ServiceUnknown", "AccessDenied", "AccessDenied"], _sandboxed.Drain()[^4..]);
        Assert.Empty(_services[Hidden].Drain().Concat(_services[Seen].Drain()));
        Assert.Equal(["Echo()", "Poke()"], _services[Open].Drain());
    }

    [Fact]
    public void Signals_ComeOnlyFromWhatIsOpen_AndAboutWhatIsSeen()
    {
        Assert.Equal([Seen, Open], _sandboxed.Drain().Select(signal => signal.Split('(', ',')[1]));
        foreach ((string name, DBusPeer service) in _services)
        {
            service.Send(Signal("Changed", name));
            service.Drain();
        }
        Assert.Equal([$"Changed({Open})"], _sandboxed.Drain());

        _services[Hidden].Dispose();
        Patience.Until(() => _services[Open].Ask("NameHasOwner", Hidden).Number == 0, "it has left");
        _services[Seen].Dispose();
        string id = _services[Seen].Name;
        Assert.Equal(
            ($"NameOwnerChanged({Seen},{id},)", $"NameOwnerChanged({id},{id},)"),
            ($"{_sandboxed.Next()}", $"{_sandboxed.Next()}"));
    }

    [Fact]
    public void Services_ThatAreNotOpen_CannotBeStarted()
    {
        string[] names = [Hidden, Seen, Open];
        BusConnection[] activators = [.. names.Select(Activator)];
        Assert.All(names, name => Assert.Equal(1u, _services[name].Ask("ReleaseName", name).Number));
        Assert.Equal([Open, Seen, Bus], _sandboxed.Ask("ListActivatableNames").Arguments.Order());
        foreach ((string name, string error) in new[] { (Hidden, "ServiceUnknown"), (Seen, "AccessDenied") })
        {
            Assert.Equal(error, $"{_sandboxed.Call(Call(Bus, "StartServiceByName", name) with { Number = 0 })}");
            Assert.Equal(error, $"{_sandboxed.Call(Call(name, "Echo"))}");
        }

        _sandboxed.Send(Call(Bus, "StartServiceByName", Open) with { Number = 0 });
        activators[2].WaitForMessage();
        Array.ForEach(activators, activator => activator.Dispose());

        BusConnection Activator(string name) =>
            BusConnection.Connect(Broker.BusPath, new() { Kind = ConnectionKind.Activator, Name = name });
    }

    [Fact]
    public void Owning_NeedsBothTheEndpointAndTheBus()
    {
        Assert.Equal(("AccessDenied", "AccessDenied"), ($"{_sandboxed.RequestName(Open)}", $"{_sandboxed.RequestName(Own)}"));
        using var holder = BusConnection.Connect(
            Broker.BusPath,
            new() { Kind = ConnectionKind.PolicyHolder, Name = Own, Grants = [PolicyGrant.World(AccessLevel.Own)] });
        Assert.Equal(1u, _sandboxed.RequestName(Own).Number);
    }

    [Fact]
    [Trait("Promise", "endpoint/dbus")]
    public void WaysToWatchOrSteerTheBus_AreDenied()
    {
        Assert.Equal("AccessDenied", $"{_sandboxed.Ask("AddMatch", "eavesdrop='true'")}");
        string[] methods = ["BecomeMonitor", "UpdateActivationEnvironment", "ReloadConfig", "GetStats", "GetAllMatchRules"];
        foreach (string method in methods)
            Assert.Equal("AccessDenied", $"{_sandboxed.Ask(method)}");
    }

    [Fact]
    public void Endpoint_Removed_DisconnectsItsClient()
    {
        _sandboxed.Drain();
        _endpoint.Dispose();
        Assert.Throws<EndOfStreamException>(_sandboxed.Next);
    }
}
