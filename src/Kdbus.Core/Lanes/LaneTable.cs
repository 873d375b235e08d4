using Kdbus.Core.Accounting;
using Kdbus.Core.MatchRules;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Lanes;

/// <summary>A way for two connections to exchange unicasts without the bus.</summary>
internal interface ILane
{
    /// <summary>When this returns, no send that begins can use it.</summary>
    void Close();
}

/// <summary>
/// Decides who may have a lane: only those whose messages the bus would pass unseen and unchanged anyway. When the bus
/// announces a change that could make this untrue, the lanes concerned are closed.
/// </summary>
internal sealed class LaneTable(BusState bus, AccessPolicy access, DBusMatches rules) : IAccessListener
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
    public bool MaySend(Connection from, Connection to) =>
        access.MayTalk(from, null, to) && (access.Rules?.PassesAllUnicasts(from, to) ?? true);

    public bool MayGrant(Connection first, Connection second) =>
        first != second && bus.Monitors.Count == 0 && !rules.HasEavesdroppers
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

    public void OnAccessChanged(Connection? peer)
    {
        if (peer is not null)
            CloseAllOf(peer);
        else if (_open.Count > 0)
            _open.Keys.ToList().ForEach(CloseAllOf);
    }

    // Unread messages to a name with an activator must be able to move back to it.
    private static bool Qualifies(Connection end) =>
        end is { IsConnected: true, Kind: ConnectionKind.Ordinary, Policy.IsConfined: false }
        && end.Metadata.ReceiveMask == MetadataKinds.None
        && !end.Names.Owned.Any(claim => claim.Name.Activator is not null);

    private void CloseAllOf(Connection end)
    {
        while (_open.TryGetValue(end, out List<ILane>? lanes))
            lanes[^1].Close();
    }

    private bool HasRoomFor(Connection end, Connection peer) =>
        _endsOf.GetValueOrDefault(end.Account) + (peer.Account == end.Account ? 2 : 1) <= EndsPerUser;
}
