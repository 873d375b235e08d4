using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.Lanes;
using Kdbus.Core.Matches;
using Kdbus.Core.MatchRules;
using Kdbus.Core.Names;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.Pools;
using Kdbus.Core.Replies;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Core.Streams;
using Kdbus.Core.Waits;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Topology;

/// <summary>
/// One space of IDs and names, with one order of events. It creates and connects the registries and routers, and does what
/// involves them all: adding and removing connections.
/// </summary>
internal sealed class Bus : BusState
{
    private readonly Dictionary<string, Endpoint> _customEndpoints = [];
    private readonly Notifier _notifier;

    /// <summary>Makes the parts from the lowest layer up. Each is given those that it uses, and can reach no others.</summary>
    public Bus(Domain domain, ulong id, Guid uuid, BusSettings settings)
        : base(domain.Resources, id, uuid, settings)
    {
        Domain = domain;
        DefaultEndpoint = new Endpoint(this, Endpoint.DefaultName, settings.Creator, settings.Access, isCustom: false);
        Waits = new WaitTable(Resources.Deadlines);
        Access = new AccessPolicy(this);
        Names = new NameRegistry(Access);
        Matches = new MatchTable(Names);
        DBusMatches = new DBusMatches(this, Names);
        Lanes = new LaneTable(this, Access, DBusMatches);
        MonitorRouter = new MonitorRouter(this, DBusMatches, Access);
        _notifier = new Notifier(this, Matches, MonitorRouter);
        Streams = new StreamTable(this, Access, _notifier);
        AccessListeners = [Lanes, Streams];
        Replies = new ReplyTable(Resources.Deadlines, Waits, _notifier);
        Names.Listener = new NameChangeHandler(this, Waits, _notifier);

        var signals = new SignalRouter(Receivers, Access, Matches, DBusMatches, MonitorRouter);
        var unicasts = new UnicastRouter(this, Access, Replies, MonitorRouter);
        var replies = new ReplyRouter(Access, Replies, unicasts);
        Router = new Router(this, Names, Access, DBusMatches, MonitorRouter, signals, unicasts, replies);
        DriverRouter = new DriverRouter(this, Router, Access, DBusMatches, MonitorRouter);
        PoolServices = new PoolServices(domain.PoolBuffers, Waits, Replies, new Forwarder(Access, Replies));
    }

    public Domain Domain { get; }

    public Endpoint DefaultEndpoint { get; }

    public WaitTable Waits { get; }

    public AccessPolicy Access { get; }

    public NameRegistry Names { get; }

    public MatchTable Matches { get; }

    public DBusMatches DBusMatches { get; }

    public LaneTable Lanes { get; }

    public StreamTable Streams { get; }

    public MonitorRouter MonitorRouter { get; }

    public ReplyTable Replies { get; }

    public Router Router { get; }

    public DriverRouter DriverRouter { get; }

    public PoolServices PoolServices { get; }

    public DisconnectedPeers DisconnectedPeers { get; } = new();

    public Endpoint? FindEndpoint(string name) =>
        name == Endpoint.DefaultName ? DefaultEndpoint : _customEndpoints.GetValueOrDefault(name);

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
        Disconnect([.. Connections.Where(connection => connection.Policy.OfEndpoint == endpoint.Policy)]);
        Streams.OnEndpointRemoved(endpoint.Policy);
        _customEndpoints.Remove(endpoint.Name);
        Domain.AccountOf(endpoint.Creator.User).Endpoints--;
        RemoveNode(endpoint);
    }

    /// <summary>Admits the connection of a client, and counts it until <see cref="RemoveClient"/>.</summary>
    public void AddClient(Connection client)
    {
        client.Account.Connections.Add(1);
        ClientCount++;
        Admit(client);
    }

    /// <summary>Ends the connection of a client that has closed it, and frees all that it held.</summary>
    public void RemoveClient(Connection client)
    {
        if (client.IsConnected)
            Disconnect([client]);
        DBusMatches.Forget(client);
        client.Account.Connections.Remove(1);
        ClientCount--;
        client.Inbox.Close();
    }

    /// <summary>Gives a connection its ID and announces it. The caller has checked everything that could fail.</summary>
    public void Admit(Connection connection)
    {
        List(connection);
        if (connection.Kind != ConnectionKind.Monitor)
            _notifier.IdChanged(ItemType.IdAdd, connection);
    }

    /// <summary>Ends connections. All are cut off before any name passes on, so that none inherits one from another.</summary>
    public void Disconnect(ReadOnlySpan<Connection> leaving)
    {
        foreach (Connection connection in leaving)
            Detach(connection);
        foreach (Connection connection in leaving)
        {
            Names.ReleaseAll(connection);
            connection.Inbox.Clear();
            Replies.FailCallsTo(connection);
            Waits.WakeAll(connection);
            if (connection.Kind != ConnectionKind.Monitor)
                _notifier.IdChanged(ItemType.IdRemove, connection);
        }
    }

    /// <summary>
    /// Turns a connection into a D-Bus monitor. It leaves the bus, and from then on gets a copy of each message that passes its
    /// rules, whether or not the message is delivered.
    /// </summary>
    public void MakeDBusMonitor(Connection connection, IReadOnlyList<(DBusMatchRule Rule, int TextLength)> rules)
    {
        DBusMatches.MakeMonitor(connection);
        Disconnect([connection]);
        DBusMatches.AddMonitorRules(connection, rules);
    }

    /// <summary>Ends the wait of a command, for a reply or for room, if it is still waiting.</summary>
    public void CancelWait(Connection connection, WaitToken token)
    {
        if (!Replies.Cancel(connection, token))
            Waits.End(connection, token, Refusal.Canceled);
    }

    /// <summary>Ends all connections and removes all endpoints.</summary>
    public void ShutDown()
    {
        foreach (InstalledRule rule in DBusMatches.OfMonitors.All)
            rule.Owner.Inbox.OnDisconnected();
        Disconnect([.. Monitors, .. Connections]);
        foreach (Endpoint endpoint in _customEndpoints.Values.ToList())
            RemoveEndpoint(endpoint);
        RemoveNode(DefaultEndpoint);
    }

    private void Detach(Connection connection)
    {
        connection.IsConnected = false;
        DisconnectedPeers.Add(connection);
        NotifyAccessChanged(connection);
        Waits.EndAll(connection, Refusal.Disconnected);
        Replies.FailCallsOf(connection);
        if (!DBusMatches.IsMonitor(connection))
            connection.Inbox.OnDisconnected();

        Access.Upload(connection, []);
        Matches.RemoveAll(connection);
        DBusMatches.RemoveAll(connection);
        NameRegistry.Withdraw(connection, remembersNames: _customEndpoints.Count > 0);
        Unlist(connection);
    }

    private void RemoveNode(Endpoint endpoint)
    {
        endpoint.IsAlive = false;
        Domain.Host.RemoveNode(endpoint);
    }
}
