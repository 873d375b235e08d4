using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.Topology;

namespace Kdbus.Core.AfBus;

/// <summary>
/// One AF_BUS bus: who has which address, and who waits to be accepted. Its sockets are the connections of a
/// <see cref="Topology.Bus"/> of their own, which has no node and gives them pools, quota, waiting and D-Bus match rules.
/// </summary>
internal sealed class PacketBus
{
    private readonly Dictionary<AfBusAddress, PacketSocket> _holders = [];
    private readonly Dictionary<ushort, List<PacketSocket>> _byPrefix = [];
    private ulong _lastPrimary;

    public PacketBus(PacketBusTable table, Bus bus, AfBusProtocol protocol, Guid secret)
    {
        (Bus, Protocol, Secret, Router) = (bus, protocol, secret, new PacketRouter(this));
        DBusFilter = protocol == AfBusProtocol.DBus ? new DBusPacketFilter(bus) : null;
        Table = table;
    }

    public PacketBusTable Table { get; }

    public Bus Bus { get; }

    public AfBusProtocol Protocol { get; }

    /// <summary>
    /// A random value that only the master knows. A new handle presents it to prove that it may accept a client.
    /// </summary>
    public Guid Secret { get; }

    public PacketRouter Router { get; }

    public DBusPacketFilter? DBusFilter { get; }

    public ObjectPool<SendCharge> SpareCharges { get; } = new();

    /// <summary>The master's listening socket, or null once that is closed.</summary>
    public PacketSocket? Listener { get; set; }

    /// <summary>The path that the master is bound to, or null until it listens.</summary>
    public string? Path { get; set; }

    public bool HasConnectHook { get; set; }

    public long SendBuffer { get; set; } = AfBusLimits.DefaultSendBuffer;

    /// <summary>The limit on the backlog, and on the queue of each client that connects from now on.</summary>
    public long QueueLimit { get; set; }

    /// <summary>The master's ends of connections that it has not accepted yet.</summary>
    public Queue<PacketSocket> Unaccepted { get; } = new();

    public List<PacketSocket> Eavesdroppers { get; } = [];

    public IEnumerable<PacketSocket> Sockets => Bus.Connections.Select(PacketSocket.Of);

    public PacketSocket? HolderOf(AfBusAddress address) => _holders.GetValueOrDefault(address);

    /// <summary>Returns the clients that have an address in the prefix, joined or not.</summary>
    public ReadOnlySpan<PacketSocket> InPrefix(ushort prefix) => CollectionsMarshal.AsSpan(_byPrefix.GetValueOrDefault(prefix));

    public void AssignPrimary(PacketSocket client) => Assign(client, client.Primary = new AfBusAddress(0, ++_lastPrimary));

    public Refusal AddAddress(PacketSocket client, AfBusAddress address)
    {
        Refusal refusal = _holders.ContainsKey(address) ? Refusal.AddressInUse
            : IsReserved(address) ? Refusal.AddressReserved
            : client.Addresses.Count > AfBusLimits.AddressesPerClient ? Refusal.TooManyAddresses
            : Refusal.None;
        if (refusal == Refusal.None)
            Assign(client, address);
        return refusal;
    }

    public Refusal RemoveAddress(PacketSocket client, AfBusAddress address)
    {
        Refusal refusal = HolderOf(address) != client ? Refusal.AddressNotHeld
            : IsReserved(address) ? Refusal.AddressReserved
            : Refusal.None;
        if (refusal == Refusal.None)
            Withdraw(client, address);
        return refusal;
    }

    public void SetEavesdropping(PacketSocket client, bool eavesdrops)
    {
        if (client.Eavesdrops == eavesdrops)
            return;
        if (client.Eavesdrops = eavesdrops)
            Eavesdroppers.Add(client);
        else
            Eavesdroppers.Remove(client);
    }

    /// <summary>
    /// Removes a closed socket and its addresses. If it is the listener, the connections not yet accepted end too.
    /// </summary>
    public void Forget(PacketSocket socket)
    {
        SetEavesdropping(socket, false);
        while (socket.Addresses is [.., AfBusAddress address])
            Withdraw(socket, address);
        if (socket != Listener)
            return;

        Listener = null;
        Table.Remove(this);
        while (Unaccepted.TryDequeue(out PacketSocket? unaccepted))
            Bus.RemoveClient(unaccepted.Connection);
        foreach (PacketSocket awaitingVerdict in Sockets.Where(other => !other.IsConnected))
            awaitingVerdict.RetryWaits();
    }

    private static bool IsReserved(AfBusAddress address) => address.Prefix == 0 || address.IsMulticast;

    private static bool HasAddressIn(PacketSocket client, ushort prefix) => client.Addresses.Exists(own => own.Prefix == prefix);

    private void Assign(PacketSocket client, AfBusAddress address)
    {
        if (!HasAddressIn(client, address.Prefix))
            (CollectionsMarshal.GetValueRefOrAddDefault(_byPrefix, address.Prefix, out _) ??= []).Add(client);
        client.Addresses.Add(address);
        _holders.Add(address, client);
    }

    private void Withdraw(PacketSocket client, AfBusAddress address)
    {
        client.Addresses.Remove(address);
        _holders.Remove(address);
        List<PacketSocket> members = _byPrefix[address.Prefix];
        if (!HasAddressIn(client, address.Prefix) && members.Remove(client) && members.Count == 0)
            _byPrefix.Remove(address.Prefix);
    }
}
