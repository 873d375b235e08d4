using System.Runtime.CompilerServices;
using Kdbus.Core.Identities;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.AfBus;

/// <summary>The AF_BUS buses of a domain.</summary>
internal sealed class PacketBusTable(Domain domain)
{
    private readonly Dictionary<Guid, PacketBus> _bySecret = [];

    // An entry stays after the listener has closed, for as long as a handle refers to the endpoint.
    private readonly ConditionalWeakTable<Bus, PacketBus> _byBus = [];

    /// <summary>The host program's filter for the packets of all these buses.</summary>
    public AfBusFilter? Filter { get; set; }

    /// <summary>
    /// Makes a bus, or returns null if its master has too many. The bus counts against the master until its listener is closed.
    /// </summary>
    public PacketBus? Create(Identity master, AfBusProtocol protocol)
    {
        if (domain.MakeUnlistedBus(new BusSettings("af_bus", master, NodeAccess.Owner, BloomParameters.Default)) is not Bus bus)
            return null;
        var made = new PacketBus(this, bus, protocol);
        _bySecret.Add(made.Secret, made);
        _byBus.Add(bus, made);
        return made;
    }

    public PacketBus? Find(Guid secret) => _bySecret.GetValueOrDefault(secret);

    /// <summary>Returns the AF_BUS bus that an endpoint leads to, or null if it is a kdbus node.</summary>
    public PacketBus? Find(Endpoint? endpoint) =>
        endpoint is not null && _byBus.TryGetValue(endpoint.Bus, out PacketBus? found) ? found : null;

    public void Remove(PacketBus bus)
    {
        _bySecret.Remove(bus.Secret);
        domain.ReleaseUnlistedBus(bus.Bus);
    }
}
