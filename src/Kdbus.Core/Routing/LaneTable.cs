namespace Kdbus.Core;

/// <summary>A way for two connections to exchange unicasts without the bus.</summary>
internal interface ILane
{
    /// <summary>When this returns, no send that begins can use it.</summary>
    void Close();
}

/// <summary>
/// Decides who may have a lane: only those whose messages the bus would pass unseen and unchanged anyway. Whatever could
/// make that untrue closes the lanes concerned before it takes effect.
/// </summary>
internal sealed class LaneTable(Bus bus)
{
    private readonly Dictionary<Connection, List<ILane>> _open = [];
    private readonly Dictionary<Account, long> _endsOf = [];

    /// <summary>A lane that has carried nothing for this long, or at most for twice as long, is closed.</summary>
    public TimeSpan IdleAfter { get; set; } = TimeSpan.FromSeconds(10);

    /// <summary>
    /// Each end costs the broker a mapping and, while the peer dawdles, a descriptor. They have a budget of their own, so that
    /// a peer who uses it up costs a user only speed.
    /// </summary>
    public long EndsPerUser { get; set; } = 256;

    /// <summary>Whether policy lets through all that one end could send on a lane, and the replies. Each way is asked.</summary>
    public static bool MaySend(Connection from, Connection to) =>
        Access.MayTalk(from, null, to) && (from.Bus.Rules?.PassesAllUnicasts(from, to) ?? true);

    public bool MayGrant(Connection first, Connection second) =>
        first != second && bus.Monitors.Count == 0 && !bus.DBusMatches.HasOnlookers
        && Qualifies(first) && Qualifies(second) && HasRoomFor(first, second) && HasRoomFor(second, first)
        && MaySend(first, second);

    public void Add(ILane lane, Connection end)
    {
        if (!_open.TryGetValue(end, out List<ILane>? lanes))
            _open.Add(end, lanes = []);
        lanes.Add(lane);
        _endsOf[end.Account] = _endsOf.GetValueOrDefault(end.Account) + 1;
    }

    public void Remove(ILane lane, Connection end)
    {
        if (_open[end].Remove(lane) && _open[end].Count == 0)
            _open.Remove(end);
        if (--_endsOf[end.Account] == 0)
            _endsOf.Remove(end.Account);
    }

    public void CloseAllOf(Connection end)
    {
        while (_open.TryGetValue(end, out List<ILane>? lanes))
            lanes[^1].Close();
    }

    public void CloseAll()
    {
        if (_open.Count > 0)
            _open.Keys.ToList().ForEach(CloseAllOf);
    }

    // Unread messages to a name with an activator must be able to move back to it.
    private static bool Qualifies(Connection end) =>
        end is { IsConnected: true, Kind: ConnectionKind.Ordinary, Endpoint.IsCustom: false, ReceiveMetadata: MetadataKinds.None }
        && !end.OwnedNames.Any(claim => claim.Name.Activator is not null);

    private bool HasRoomFor(Connection end, Connection peer) =>
        _endsOf.GetValueOrDefault(end.Account) + (peer.Account == end.Account ? 2 : 1) <= EndsPerUser;
}
