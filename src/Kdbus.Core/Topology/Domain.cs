using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Identities;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Topology;

/// <summary>A set of buses, and the accounts of their users.</summary>
internal sealed class Domain
{
    private readonly Dictionary<string, Bus> _buses = [];
    private readonly Dictionary<UserId, Account> _accounts = [];
    private ulong _lastBusId;

    public Domain(INodeHost host, Limits limits)
    {
        (Host, Resources) = (host, new DomainResources(host, limits));
        Pools = new PoolFactory(Resources, PoolBuffers);
    }

    public INodeHost Host { get; }

    public DomainResources Resources { get; }

    public Limits Limits { get => Resources.Limits; set => Resources.Limits = value; }

    public PoolBuffers PoolBuffers { get; } = new();

    public PoolFactory Pools { get; }

    public bool IsAlive { get; private set; } = true;

    /// <summary>The earliest deadline for <see cref="Expire"/> to handle, or null if there is none.</summary>
    public ulong? NextDeadline => Resources.Deadlines.Earliest?.Deadline;

    public Bus? FindBus(string name) => _buses.GetValueOrDefault(name);

    public Account AccountOf(UserId user)
    {
        if (!_accounts.TryGetValue(user, out Account? account))
            _accounts.Add(user, account = new Account());
        return account;
    }

    /// <summary>Returns the account to charge for opening an endpoint, or the control node if the endpoint is null.</summary>
    public Account AccountOf(Endpoint? endpoint, Identity opener) => endpoint?.AccountOf(opener) ?? AccountOf(opener.User);

    public Refusal MakeBus(BusSettings settings, out Bus? made)
    {
        made = null;
        if (FindBus(settings.Name) is not null)
            return Refusal.NodeExists;
        Account account = AccountOf(settings.Creator.User);
        if (account.Buses >= Limits.BusesPerUser)
            return Refusal.TooManyBuses;

        var bus = new Bus(this, ++_lastBusId, Host.NewUuid(), settings);
        if (!Host.TryCreateNode(bus.DefaultEndpoint))
            return Refusal.NodeNotCreated;
        account.Buses++;
        _buses.Add(settings.Name, made = bus);
        return Refusal.None;
    }

    public void RemoveBus(Bus bus)
    {
        if (!bus.DefaultEndpoint.IsAlive)
            return;
        _buses.Remove(bus.Settings.Name);
        AccountOf(bus.Settings.Creator.User).Buses--;
        bus.ShutDown();
    }

    /// <summary>Makes a bus that has no node, or returns null if its creator has too many buses.</summary>
    public Bus? MakeUnlistedBus(BusSettings settings)
    {
        Account account = AccountOf(settings.Creator.User);
        if (account.Buses >= Limits.BusesPerUser)
            return null;
        account.Buses++;
        return new Bus(this, ++_lastBusId, Host.NewUuid(), settings);
    }

    /// <summary>
    /// Stops counting a bus from <see cref="MakeUnlistedBus"/> against its creator. Its connections may stay open.
    /// </summary>
    public void ReleaseUnlistedBus(Bus bus) => AccountOf(bus.Settings.Creator.User).Buses--;

    /// <summary>Ends the calls and the waits whose deadlines have passed.</summary>
    public void Expire(ulong now)
    {
        while (Resources.Deadlines.Earliest is DeadlineEntry entry && entry.Deadline <= now)
            entry.Owner.Expire(entry);
    }

    public void ShutDown()
    {
        IsAlive = false;
        foreach (Bus bus in _buses.Values.ToList())
            RemoveBus(bus);
    }
}
