using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Tests;

/// <summary>A domain with one bus. Every test ends by closing all handles and checking that nothing is left.</summary>
public abstract class BusTest : IDisposable
{
    private protected const uint Owner = 1000, Stranger = 2000, Third = 3000;
    private protected const string BusName = "1000-test";

    private readonly List<Peer> _peers = [];
    private readonly HashSet<Account> _accounts = [];

    private protected BusTest(Limits limits = null)
    {
        Domain = new Domain(Host, limits ?? new Limits());
        Context = new CommandContext(Domain);
        BusOwner = OpenControl();
        Ok(BusOwner.MakeBus(BusName, access: NodeAccess.World));
    }

    private protected FakeHost Host { get; } = new();

    private protected Domain Domain { get; }

    private protected CommandContext Context { get; }

    private protected Peer BusOwner { get; }

    public void Dispose()
    {
        GC.SuppressFinalize(this);
        _accounts.UnionWith(_peers.Select(peer => Domain.AccountOf(peer.Process.Identity.User)));
        _peers.AsEnumerable().Reverse().ToList().ForEach(peer => peer.Close());
        Assert.Empty(Host.Files);
        Assert.Empty(Host.Pools);
        Assert.Empty(Host.Nodes);
        Assert.Null(Domain.NextDeadline);
        Assert.All(_accounts, left => Assert.Equal(
            (0, 0, 0, 0, 0, 0, 0),
            (left.Buses, left.Endpoints, left.Connections.Used, left.PoolBytes.Used, left.MatchBytes.Used,
                left.HeldDescriptors.Used, left.Names.Used)));
    }

    private protected Peer OpenControl(uint user = Owner) => Track(null, new FakeProcess(Host, user));

    private protected Peer Open(uint user = Owner, string node = "bus", string bus = BusName, Action<FakeProcess> setUp = null)
    {
        var process = new FakeProcess(Host, user);
        setUp?.Invoke(process);
        Endpoint endpoint = Domain.FindBus(bus).FindEndpoint(node);
        _accounts.Add(endpoint.AccountOf(process.Identity));
        return Track(endpoint, process);
    }

    /// <summary>A connection with an empty pool.</summary>
    private protected Peer Connect(
        uint user = Owner, HelloFlags flags = HelloFlags.AcceptDescriptors, long pool = Peer.DefaultPool, MetadataKinds send = 0,
        MetadataKinds receive = 0, string node = "bus", Action<FakeProcess> setUp = null, params RawItem[] items)
    {
        Peer peer = Open(user, node, setUp: setUp);
        Ok(peer.Hello(flags, pool, send, receive, items));
        Ok(peer.Free(0));
        return peer;
    }

    /// <summary>A connection with a match that passes everything.</summary>
    private protected Peer Watcher(uint user = Owner, long pool = Peer.DefaultPool, string node = "bus")
    {
        Peer peer = Connect(user, pool: pool, node: node);
        Ok(peer.AddMatch());
        return peer;
    }

    private protected Peer NameOwner(string name = Service, NameFlags flags = 0)
    {
        Peer peer = Connect();
        Ok(peer.Acquire(name, flags));
        return peer;
    }

    private protected Peer Activator(string name = Service) =>
        Connect(flags: HelloFlags.Activator | HelloFlags.AcceptDescriptors, items: Named(name));

    private protected Peer Holder(string name, params RawItem[] grants) =>
        Connect(flags: HelloFlags.PolicyHolder, items: [Named(name), .. grants]);

    private protected Peer Monitor() => Connect(flags: HelloFlags.Monitor);

    private protected Peer CustomEndpoint(string name, params RawItem[] policy)
    {
        Peer owner = Open();
        Ok(owner.MakeEndpoint(name));
        Ok(owner.SetPolicy(policy));
        return owner;
    }

    private protected void AdvanceTo(ulong now) => Domain.Expire(Host.MonotonicNow = now);

    /// <summary>Leaves a 4096-byte pool without room for anything, though nothing is queued.</summary>
    private protected static void Clog(Peer peer)
    {
        for (int i = 0; i < 4096 / 64; i++)
        {
            Ok(peer.Send(To(peer)));
            Ok(peer.TryReceive());
        }
    }

    private Peer Track(Endpoint endpoint, FakeProcess process)
    {
        _peers.Add(new Peer(Context, endpoint, process));
        return _peers[^1];
    }
}
