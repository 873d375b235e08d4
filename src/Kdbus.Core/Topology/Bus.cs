using System.Diagnostics.CodeAnalysis;

namespace Kdbus.Core;

/// <summary>What is fixed when a bus is made.</summary>
internal sealed record BusSettings(string Name, Identity Creator, NodeAccess Access, BloomParameters Bloom)
{
    public PeerFacts CreatorFacts { get; init; } = new();

    /// <summary>The facts about its creator that the bus gives out.</summary>
    public MetadataKinds CreatorMetadata { get; init; }
}

/// <summary>One space of IDs and names, with one order of events.</summary>
internal sealed class Bus
{
    private readonly Dictionary<ulong, Connection> _connections = [];
    private readonly Dictionary<string, Endpoint> _customEndpoints = [];
    private ulong _lastConnectionId;
    private ulong _lastSequenceNumber;

    public Bus(Domain domain, ulong id, BusSettings settings)
    {
        (Domain, Id, Settings, Uuid) = (domain, id, settings, domain.Host.NewUuid());
        DefaultEndpoint = new Endpoint(this, Endpoint.DefaultName, settings.Creator, settings.Access, isCustom: false);
        (Names, Replies, Router, Notifier) = (new(this), new(this), new(this), new(this));
        (DBusMatches, Onlookers, DriverRouter) = (new(this), new(this), new(this));
        Lanes = new LaneTable(this);
        SetDBusLimits(DBusLimits.Unconfigured);
    }

    public Domain Domain { get; }

    public ulong Id { get; }

    public Guid Uuid { get; }

    public BusSettings Settings { get; }

    public Endpoint DefaultEndpoint { get; }

    public NameRegistry Names { get; }

    public ReplyTable Replies { get; }

    public Router Router { get; }

    public Notifier Notifier { get; }

    public PolicyTable Policy { get; } = new();

    public Subscriptions Subscriptions { get; } = new();

    public ReceiverSet Receivers { get; } = new();

    public LaneTable Lanes { get; }

    public Departures Departures { get; } = new();

    public Onlookers Onlookers { get; }

    public DBusMatches DBusMatches { get; }

    public DriverRouter DriverRouter { get; }

    /// <summary>The D-Bus peer that stands for the bus. It has the ID 0, and is in no list.</summary>
    public Connection? Driver { get; set; }

    /// <summary>Null unless its connections are the sockets of an AF_BUS bus.</summary>
    public PacketBus? Packets { get; set; }

    public IBusObserver? Observer { get; set; }

    /// <summary>Null unless the bus has a configuration.</summary>
    public BusRules? Rules
    {
        get;
        set
        {
            Lanes.CloseAll();
            field = value;
        }
    }

    public DBusLimits DBusLimits { get; private set; }

    public Limits SocketLimits { get; private set; }

    /// <summary>Connections that clients hold open, whether they have ended or not.</summary>
    public long ClientCount { get; private set; }

    public List<Connection> Monitors { get; } = [];

    /// <summary>All but the monitors, which nobody may detect.</summary>
    public Dictionary<ulong, Connection>.ValueCollection Connections => _connections.Values;

    public Connection? Find(ConnectionId id) =>
        _connections.TryGetValue(id.Value, out Connection? connection) ? connection : null;

    public Endpoint? FindEndpoint(string name) =>
        name == Endpoint.DefaultName ? DefaultEndpoint : _customEndpoints.GetValueOrDefault(name);

    public Timestamp NextTimestamp() => new(++_lastSequenceNumber, Domain.Host.MonotonicNow, Domain.Host.RealtimeNow);

    public Refusal MakeEndpoint(string name, Identity creator, NodeAccess access, out Endpoint? made)
    {
        made = null;
        if (FindEndpoint(name) is not null)
            return Refusal.NodeExists;
        Account account = Domain.AccountOf(creator.User);
        if (account.Endpoints >= Domain.Limits.EndpointsPerUser)
            return Refusal.TooManyEndpoints;

        var endpoint = new Endpoint(this, name, creator, access, isCustom: true);
        if (!Domain.Host.TryCreateNode(endpoint))
            return Refusal.NodeNotCreated;
        account.Endpoints++;
        _customEndpoints.Add(name, made = endpoint);
        return Refusal.None;
    }

    public void RemoveEndpoint(Endpoint endpoint)
    {
        if (!endpoint.IsAlive)
            return;
        Disconnect([.. Connections.Where(connection => connection.Endpoint == endpoint)]);
        _customEndpoints.Remove(endpoint.Name);
        Domain.AccountOf(endpoint.Creator.User).Endpoints--;
        RemoveNode(endpoint);
    }

    [MemberNotNull(nameof(DBusLimits), nameof(SocketLimits))]
    public void SetDBusLimits(DBusLimits limits) => (DBusLimits, SocketLimits) = (limits, Domain.Limits with
    {
        NamesPerConnection = limits.MaxNamesPerConnection,
        CallsPerConnection = limits.MaxRepliesPerConnection,
        QueuedMessages = long.MaxValue,

        // One peer that never reads must not take all that its senders may have in flight.
        QueuedDescriptors = Math.Min(limits.MaxOutgoingUnixFds, Domain.Limits.HeldDescriptorsPerUser / 2),
    });

    public void ReplacePolicy(List<PolicyEntry> old, List<PolicyEntry> @new)
    {
        if (old.Count + @new.Count > 0)
            Lanes.CloseAll();
        Policy.Replace(old, @new);
    }

    public Refusal CheckRoomFor(Connection client) =>
        !client.Account.Connections.HasRoomFor(1, client.Limits.ConnectionsPerUser) ? Refusal.TooManyConnections
        : ClientCount >= DBusLimits.MaxCompletedConnections ? Refusal.BusFull
        : Refusal.None;

    /// <summary>Admits the connection of a client, and counts it until <see cref="RemoveClient"/>.</summary>
    public void AddClient(Connection client)
    {
        client.Account.Connections.Add(1);
        ClientCount++;
        Admit(client);
    }

    public void RemoveClient(Connection client)
    {
        if (client.IsConnected)
            Disconnect([client]);
        DBusMatches.Clear(client);
        client.Account.Connections.Remove(1);
        ClientCount--;
    }

    /// <summary>Gives a connection its ID and announces it. Everything that could fail has been checked.</summary>
    public void Admit(Connection connection)
    {
        connection.Id = new ConnectionId(++_lastConnectionId);
        connection.IsConnected = true;
        if (connection.Kind == ConnectionKind.Monitor)
        {
            Lanes.CloseAll();
            Monitors.Add(connection);
            return;
        }
        _connections.Add(connection.Id.Value, connection);
        Notifier.IdChanged(ItemType.IdAdd, connection);
    }

    /// <summary>Connections that go together are all cut off first, so that none inherits a name from another.</summary>
    public void Disconnect(ReadOnlySpan<Connection> leaving)
    {
        foreach (Connection connection in leaving)
            CutOff(connection);
        foreach (Connection connection in leaving)
        {
            Names.ReleaseAll(connection);
            connection.Inbox.Clear();
            Replies.FailCallsTo(connection);
            connection.RoomWaiters.WakeAll();
            if (connection.Kind != ConnectionKind.Monitor)
                Notifier.IdChanged(ItemType.IdRemove, connection);
        }
    }

    public void Shut()
    {
        foreach (InstalledRule rule in DBusMatches.OfMonitors.All)
            rule.Owner.Inbox.OnDisconnected();
        Disconnect([.. Monitors, .. Connections]);
        foreach (Endpoint endpoint in _customEndpoints.Values.ToList())
            RemoveEndpoint(endpoint);
        RemoveNode(DefaultEndpoint);
    }

    private void CutOff(Connection connection)
    {
        connection.IsConnected = false;
        Departures.Add(connection);
        Lanes.CloseAllOf(connection);
        connection.EndAllWaitsForRoom(Refusal.Disconnected);
        Replies.FailCallsOf(connection);
        if (!connection.IsDBusMonitor)
            connection.Inbox.OnDisconnected();

        if (connection.PolicyEntries is not null)
            ReplacePolicy(connection.PolicyEntries, []);
        connection.ClearMatches();
        DBusMatches.Clear(connection);
        if (_customEndpoints.Count > 0)
            connection.LastNames = [.. connection.OwnedNames.Select(claim => claim.Name.Text)];
        NameRegistry.Withdraw(connection);
        _connections.Remove(connection.Id.Value);
        Monitors.Remove(connection);
    }

    private void RemoveNode(Endpoint endpoint)
    {
        endpoint.IsAlive = false;
        Domain.Host.RemoveNode(endpoint);
    }
}
