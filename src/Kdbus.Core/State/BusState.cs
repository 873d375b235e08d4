using System.Diagnostics.CodeAnalysis;
using Kdbus.Core.Accounting;
using Kdbus.Core.Resources;

namespace Kdbus.Core.State;

/// <summary>Is notified when the rules on what a connection may send or receive change.</summary>
internal interface IAccessListener
{
    /// <summary>Called before any message is routed under the new conditions. Null stands for all connections.</summary>
    void OnAccessChanged(Connection? peer);
}

/// <summary>
/// The state of a bus that all its parts may read: its settings, its limits and its connections. The registries are left out on
/// purpose, so that a part can reach only those that it was given.
/// </summary>
internal abstract class BusState
{
    private readonly Dictionary<ulong, Connection> _connections = [];
    private Limits? _ownLimits;
    private ulong _lastConnectionId;
    private ulong _lastSequenceNumber;

    protected BusState(DomainResources resources, ulong id, Guid uuid, BusSettings settings)
    {
        (Resources, Id, Settings, Uuid) = (resources, id, settings, uuid);
        SetDBusLimits(DBusLimits.Unconfigured);
    }

    public DomainResources Resources { get; }

    public ulong Id { get; }

    public Guid Uuid { get; }

    public BusSettings Settings { get; }

    /// <summary>The limits of the domain, unless the bus has been given its own.</summary>
    public Limits Limits { get => _ownLimits ?? Resources.Limits; set => _ownLimits = value; }

    public DBusLimits DBusLimits { get; private set; }

    /// <summary>The limits for D-Bus peers: those of the domain, with <see cref="DBusLimits"/> in place of some.</summary>
    public Limits ConfiguredLimits { get; private set; }

    /// <summary>
    /// The D-Bus peer that stands for the bus. It has the ID 0, and is not among the <see cref="Connections"/>.
    /// </summary>
    public Connection? Driver { get; set; }

    public IBusObserver? Observer { get; set; }

    /// <summary>The receivers of the message that is being routed.</summary>
    public ReceiverSet Receivers { get; } = new();

    public List<Connection> Monitors { get; } = [];

    /// <summary>All connections but the monitors, which nobody may detect.</summary>
    public Dictionary<ulong, Connection>.ValueCollection Connections => _connections.Values;

    /// <summary>How many connections clients hold open, including those that have been disconnected but not yet closed.</summary>
    public long ClientCount { get; protected set; }

    protected IAccessListener[] AccessListeners { get; set; } = [];

    public Connection? Find(ConnectionId id) =>
        _connections.TryGetValue(id.Value, out Connection? connection) ? connection : null;

    public Timestamp NextTimestamp() => new(++_lastSequenceNumber, Resources.Host.MonotonicNow, Resources.Host.RealtimeNow);

    /// <summary>
    /// Announces a change to the names, policy or metadata mask of one connection, or with null to the policy or the monitors of
    /// the whole bus. Anything that bypasses the router because of an earlier check, such as a lane, must check again.
    /// </summary>
    public void NotifyAccessChanged(Connection? peer)
    {
        foreach (IAccessListener listener in AccessListeners)
            listener.OnAccessChanged(peer);
    }

    [MemberNotNull(nameof(DBusLimits), nameof(ConfiguredLimits))]
    public void SetDBusLimits(DBusLimits given) => (DBusLimits, ConfiguredLimits) = (given, given.ApplyTo(Resources.Limits) with
    {
        QueuedMessages = long.MaxValue,

        // One peer that never reads must not be able to hold all the descriptors that a sender may have in flight.
        QueuedDescriptors = Math.Min(given.MaxOutgoingUnixFds, Resources.Limits.HeldDescriptorsPerUser / 2),
    });

    /// <summary>Checks the limits on connections, of the client's account and of the bus.</summary>
    public Refusal CheckRoomFor(Connection client) =>
        !client.Account.HasRoomForConnection(client.Limits) ? Refusal.TooManyConnections
        : ClientCount >= DBusLimits.MaxCompletedConnections ? Refusal.BusFull
        : Refusal.None;

    /// <summary>Gives a connection its ID, and lists it.</summary>
    protected void List(Connection connection)
    {
        (connection.Id, connection.IsConnected) = (new ConnectionId(++_lastConnectionId), true);
        if (connection.Kind != ConnectionKind.Monitor)
        {
            _connections.Add(connection.Id.Value, connection);
            return;
        }
        Monitors.Add(connection);
        NotifyAccessChanged(null);
    }

    protected void Unlist(Connection connection)
    {
        _connections.Remove(connection.Id.Value);
        Monitors.Remove(connection);
    }
}
