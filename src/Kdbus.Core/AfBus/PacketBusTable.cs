using Kdbus.Core.Identities;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.AfBus;

/// <summary>The AF_BUS buses of a domain whose listeners are open.</summary>
internal sealed class PacketBusTable(Domain domain)
{
    private readonly Dictionary<Guid, PacketBus> _bySecret = [];
    private readonly Dictionary<Bus, PacketBus> _byBus = [];

    /// <summary>The host program's filter for the packets of all these buses.</summary>
    public AfBusFilter? Filter { get; set; }

    /// <summary>
    /// Makes a bus, or returns null if its master has too many. The bus counts against the master until its listener is closed.
    /// </summary>
    public PacketBus? Create(Identity master, AfBusProtocol protocol)
    {
        var settings = new BusSettings("af_bus", master, NodeAccess.Owner, BloomParameters.Default) { CarriesPackets = true };
        if (domain.MakeUnlistedBus(settings) is not Bus bus)
            return null;
        bus.Limits = bus.Limits with { QueuedMessages = long.MaxValue, QueuedDescriptors = AfBusLimits.QueuedDescriptors };
        var made = new PacketBus(this, bus, protocol, secret: domain.Host.NewUuid());
        _bySecret.Add(made.Secret, made);
        _byBus.Add(bus, made);
        return made;
    }

    public PacketBus? Find(Guid secret) => _bySecret.GetValueOrDefault(secret);

    public PacketBus? Find(Bus carrier) => _byBus.GetValueOrDefault(carrier);

    public void Remove(PacketBus bus)
    {
        _bySecret.Remove(bus.Secret);
        _byBus.Remove(bus.Bus);
        domain.ReleaseUnlistedBus(bus.Bus);
    }
}
