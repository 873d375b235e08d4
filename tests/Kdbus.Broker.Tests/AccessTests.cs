using static Kdbus.Broker.Tests.RootOnly;

namespace Kdbus.Broker.Tests;

public sealed class AccessTests : ServedTest
{
    private static string Us => $"{CurrentProcess.EffectiveUserId}:{CurrentProcess.EffectiveGroupId}";

    [Theory]
    [InlineData(NodeAccess.Owner, "700", "600")]
    [InlineData(NodeAccess.Group, "750", "660")]
    [InlineData(NodeAccess.World, "755", "666")]
    public void Nodes_OfEachAccess_HaveTheirModesAndGoWithTheirOwner(NodeAccess access, string directoryMode, string nodeMode)
    {
        using var bus = OwnedBus.Create("modes", new() { DomainPath = Broker.DomainPath, Access = access });
        using var endpoint = CustomEndpoint.Create("side", bus.EndpointPath, access);
        string directory = Path.GetDirectoryName(bus.EndpointPath);

        Assert.Equal($"{Us} 666 s", Describe($"{Broker.DomainPath}/control"));
        Assert.Equal($"{Us} {directoryMode} d", Describe(directory));
        Assert.Equal($"{Us} {nodeMode} s", Describe(bus.EndpointPath));
        Assert.Equal($"{Us} {nodeMode} s", Describe(endpoint.EndpointPath));
        bus.Dispose();
        Assert.False(Directory.Exists(directory));
    }

    [RootFact]
    public void Bus_MadeByAnotherUser_BelongsToThatUser()
    {
        using var owner = new PeerProcess(Scratch, AsOtherUser());
        string path = owner.Ask($"make-bus {Broker.DomainPath} own");

        Assert.Equal($"{Broker.DomainPath}/{OtherUser}-own/bus", path);
        Assert.Equal($"{OtherUser}:{OtherGroup} 600 s", Describe(path));
        Assert.Equal($"{OtherUser}:{OtherGroup} 700 d", Describe(Path.GetDirectoryName(path)));
        owner.Do($"monitor {path}");
    }

    [RootTheory]
    [InlineData(NodeAccess.Owner, "--groups=0", "EACCES")]
    [InlineData(NodeAccess.Group, "--clear-groups", "EACCES")]
    [InlineData(NodeAccess.Group, "--groups=0", "ok")]
    [InlineData(NodeAccess.World, "--clear-groups", "ok")]
    public void Connect_AsAnotherUser_FollowsTheAccessMode(NodeAccess access, string groups, string expected)
    {
        using var bus = OwnedBus.Create("guarded", new() { DomainPath = Broker.DomainPath, Access = access });
        using var peer = new PeerProcess(Scratch, AsOtherUser(groups));

        Assert.Equal(expected, peer.Ask($"connect {bus.EndpointPath}"));
    }

    [RootFact]
    [Trait("Promise", "policy/native")]
    public void Policy_ForAnotherUser_GrantsOnlyWhatItSays()
    {
        using BusConnection service = Broker.Connect(Service);
        using PeerProcess peer = ConnectPeer(AsOtherUser("--groups=777"));
        Assert.Equal(("EPERM", "EPERM"), Try());

        using (Grant(Service, PolicyGrant.User(OtherUser + 1, AccessLevel.Own)))
            Assert.Equal(("EPERM", "EPERM"), Try());
        using (Grant("org.example.*", PolicyGrant.Group(777, AccessLevel.Talk)))
            Assert.Equal(("ok", "EPERM"), Try());
        using (Grant("org.example.*", PolicyGrant.User(OtherUser, AccessLevel.Own)))
            Assert.Equal(("ok", "ok"), Try());

        (string Talk, string Own) Try() => (peer.Ask($"send {Service}"), peer.Ask("own org.example.Other"));

        BusConnection Grant(string name, PolicyGrant grant) =>
            BusConnection.Connect(Broker.BusPath, new() { Kind = ConnectionKind.PolicyHolder, Name = name, Grants = [grant] });
    }

    [RootTheory]
    [InlineData("ipc_owner", "ok")]
    [InlineData("ipc_lock", "EPERM")]
    public void Monitor_AsAnotherUser_NeedsCapIpcOwner(string capability, string expected)
    {
        using var peer =
            new PeerProcess(Scratch, [.. AsOtherUser(), $"--inh-caps=+{capability}", $"--ambient-caps=+{capability}"]);

        Assert.Equal(expected, peer.Ask($"monitor {Broker.BusPath}"));
    }

    [NamespaceFact]
    [Trait("Promise", "credentials/user-namespaces")]
    public void Monitor_WithCapabilitiesOnlyInItsOwnUserNamespace_IsRefused()
    {
        using var peer = new PeerProcess(Scratch, [.. AsOtherUser(), "unshare", "--map-root-user"]);

        Assert.Equal("EPERM", peer.Ask($"monitor {Broker.BusPath}"));
    }

    private static string Describe(string path) => TestProcess.OutputOf("stat", "--format=%u:%g %a %.1A", path);
}
