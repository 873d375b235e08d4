namespace Kdbus.Broker.Tests;

public sealed class IoctlSandboxTests : IoctlTest
{
    private const string Seen = "org.example.Seen";
    private const string Hidden = "org.example.Hidden";

    [Fact]
    [Trait("Promise", "endpoint/ioctl")]
    public void IoctlClient_OnACustomEndpoint_ReachesOnlyWhatItsPolicyGrants()
    {
        BusConnection open = Native(Service), seen = Native(Seen), hidden = Native(Hidden);
        using var endpoint = CustomEndpoint.Create("sandbox", BusPath);
        endpoint.SetPolicy(new(Service, PolicyGrant.World(AccessLevel.Talk)), new(Seen, PolicyGrant.World(AccessLevel.See)));
        Do($"open {endpoint.EndpointPath}");
        Number("hello");

        Assert.All([$"own {RawService}", $"send {Seen} no", $"send {Hidden} no"], order => Assert.Equal("EPERM", Raw.Ask(order)));
        Do($"send {Service} yes");

        using Message message = open.Next();
        Assert.Equal("yes", message.Text);
        Assert.False(seen.TryReceive(out _) || hidden.TryReceive(out _));
    }

    [Fact]
    public void IoctlClient_PastALimit_IsNamedInTheLog()
    {
        ConnectionId id = Hello();
        Do([.. Enumerable.Range(0, 256).Select(i => $"own org.example.n{i}")]);

        Assert.Equal("E2BIG", Raw.Ask("own org.example.more"));
        Raw.WaitForLog($"Refused {id} (pid {Number("pid")}, uid {CurrentProcess.EffectiveUserId})");
    }

    [RootFact]
    [Trait("Promise", "policy/ioctl")]
    public void IoctlClient_OfAnotherUser_IsHeldToThePolicyOfTheBus()
    {
        using var bus = OwnedBus.Create(
            "open", new() { DomainPath = Path.GetFullPath($"{BusPath}/../.."), Access = NodeAccess.World });
        using var service = BusConnection.Connect(bus.EndpointPath);
        service.AcquireName(Service);
        Do($"become {RootOnly.OtherUser}", $"open {bus.EndpointPath}");
        Number("hello");

        Assert.All([$"own {RawService}", $"send {Service} no"], order => Assert.Equal("EPERM", Raw.Ask(order)));
        Assert.False(service.TryReceive(out _));
    }
}
