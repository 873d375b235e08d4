using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>Native clients on the socket of <c>kdbus daemon</c>, under its configuration.</summary>
public sealed class ConfiguredNativeTests : IDisposable
{
    private const string Service = "org.example.Service";

    private static readonly SendOptions AsDBus = new() { PayloadType = PayloadType.DBus };

    private readonly Scratch _scratch = new();
    private readonly TestProcess _daemon;

    public ConfiguredNativeTests()
    {
        File.WriteAllText(_scratch["bus.conf"], $"""
            <busconfig><listen>unix:path={Socket}</listen><servicedir>{_scratch.Root}</servicedir><policy context="default">
            <allow own_prefix="org.example"/><allow receive_sender="*"/>
            <allow send_destination="{Bus}"/><allow send_type="method_return"/>
            <allow send_destination="{Service}" send_interface="org.example.Test"/><allow send_destination="org.example.Raw"/>
            <deny send_member="Forbidden" send_path="/org/example" send_destination="{Service}"/>
            <allow send_type="signal" send_member="Allowed" send_path="/org/example"/>
            <allow send_destination="org.example.Failing"/>
            </policy></busconfig>
            """);
        File.WriteAllText(_scratch["failing.service"], "[D-BUS Service]\nName=org.example.Failing\nExec=/bin/false\n");
        File.WriteAllText(
            _scratch["raw.service"], $"[D-BUS Service]\nName=org.example.Raw\nExec=/usr/bin/touch {_scratch["started"]}\n");
        _daemon = BrokerProcess.StartDaemon(_scratch["bus.conf"]);
    }

    private string Socket => _scratch["socket"];

    public void Dispose()
    {
        _daemon.Dispose();
        _scratch.Dispose();
    }

    [Fact]
    [Trait("Promise", "policy/native")]
    public void Owning_FollowsTheRules_EvenForTheOwnerOfTheBus()
    {
        using var native = BusConnection.Connect(Socket);
        Assert.True(native.AcquireName(Service));
        AssertDenied(() => native.AcquireName("org.other.Name"));
        AssertDenied(() => BusConnection.Connect(Socket, new() { Kind = ConnectionKind.Activator, Name = "org.other.Name" }));
    }

    [Fact]
    [Trait("Promise", "policy/native")]
    public void Messages_BetweenNativePeers_FollowTheRules()
    {
        using BusConnection client = BusConnection.Connect(Socket), service = BusConnection.Connect(Socket);
        service.AcquireName(Service);
        AssertDenied(() => client.Send(service.Id, Call(Service, "Forbidden").ToArray(), AsDBus));
        _daemon.WaitForLog($"by the rule at {_scratch["bus.conf"]}:5");

        // Calling the same bytes something else is no way round.
        AssertDenied(() => client.Send(service.Id, Call(Service, "Forbidden").ToArray()));
        client.Send(service.Id, Call(Service, "Allowed").ToArray(), AsDBus);
        Assert.Equal("Allowed()", $"{Parse(service.Next().Payload)}");

        service.Subscribe();
        client.Publish("topic", "no D-Bus signal");
        DBusBytes[] signals = [Signal("Other") with { Interface = "org.example.Other" }, Signal("Allowed")];
        foreach (byte[] signal in signals.Select(signal => signal.ToArray()))
            client.Publish(Kdbus.Signal.OfDBusMessage(signal), signal);
        Assert.Equal("Allowed()", $"{Parse(service.Next().Payload)}");
    }

    [Fact]
    public async Task Message_OfAnyPayload_StartsAServiceOrHearsThatItFailed()
    {
        using BusConnection client = BusConnection.Connect(Socket), service = BusConnection.Connect(Socket);
        Assert.Equal(Errno.EPIPE, await Patience.ErrnoOf(client.CallAsync("org.example.Failing", "hello").AsTask()));
        client.Send("org.example.Raw", "held");
        Patience.Until(() => File.Exists(_scratch["started"]), "the service's program has run");
        service.AcquireName("org.example.Raw");
        Assert.Equal("held", service.Next().Text);
    }

    [Fact]
    public async Task OneWayMessage_HeldForAStartThatFails_IsCountedAsDroppedByTheNextOwner()
    {
        using BusConnection client = BusConnection.Connect(Socket), service = BusConnection.Connect(Socket);
        client.Send("org.example.Failing", "lost");
        Assert.Equal(Errno.EPIPE, await Patience.ErrnoOf(client.CallAsync("org.example.Failing", "hello").AsTask()));

        service.AcquireName("org.example.Failing");

        Assert.Equal((1UL, false), (service.DroppedMessages, service.TryReceive(out _)));
    }

    [RootFact]
    public void Connecting_AsAnotherUser_NeedsARule()
    {
        using var peer = new PeerProcess(_scratch, RootOnly.AsOtherUser());
        Assert.Equal("EPERM", peer.Ask($"connect {Socket}"));
        _daemon.WaitForLog($"Denied uid {RootOnly.OtherUser} to connect");
    }

    private static void AssertDenied(Action action) => Assert.Equal(Errno.EPERM, Assert.Throws<BusException>(action).Errno);
}
