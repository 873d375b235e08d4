using Kdbus.Core.Accounting;
using Kdbus.Core.MatchRules;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Lanes;

/// <summary>A way for two connections to exchange unicasts without the bus.</summary>
internal interface ILane
{
    /// <summary>Closes the lane. No send that begins after this returns can use it.</summary>
    void Close();
}

/// <summary>
/// Decides which connections may have a lane: only those whose messages the bus would pass on unchanged, with nobody watching.
/// When the bus announces a change that could make this untrue, the lanes concerned are closed.
/// </summary>
internal sealed class LaneTable(BusState bus, AccessPolicy access, DBusMatches rules) : IAccessListener
{
    private readonly Dictionary<Connection, List<ILane>> _open = [];
    private readonly Dictionary<Account, long> _endsOf = [];
    private readonly Dictionary<Account, long> _unopenedEndsOf = [];

    /// <summary>How long a lane may be idle. It is closed after between one and two times this long without traffic.</summary>
    public TimeSpan IdleAfter { get; set; } = TimeSpan.FromSeconds(10);

    /// <summary>
    /// How many lane ends one account may have. Each costs the broker a mapping. They have a limit of their own, so that a peer
    /// who uses it up costs a user only speed.
    /// </summary>
    public long EndsPerUser { get; set; } = 2048;

    /// <summary>How many of those may belong to lanes that are being set up. Each costs the broker up to 3 descriptors.</summary>
    public long UnopenedEndsPerUser { get; set; } = 128;

    /// <summary>
    /// Whether policy allows everything that one end could send on a lane, and the replies. It covers one direction.
    /// </summary>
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
        Count(_endsOf, end, 1);
        Count(_unopenedEndsOf, end, 1);
    }

    /// <summary>Notes that an end's lane has opened, or has begun to close without opening.</summary>
    public void OnSetUpEnded(Connection end) => Count(_unopenedEndsOf, end, -1);

    public void Remove(ILane lane, Connection end)
    {
        if (_open[end].Remove(lane) && _open[end].Count == 0)
            _open.Remove(end);
        Count(_endsOf, end, -1);
    }

    public void OnAccessChanged(Connection? peer)
    {
        if (peer is not null)
            CloseAllOf(peer);
        else if (_open.Count > 0)
            _open.Keys.ToList().ForEach(CloseAllOf);
    }

    // The owner of a name with an activator gets no lane, since its unread messages must be able to move back to the activator.
    private static bool Qualifies(Connection end) =>
        end is { IsConnected: true, Kind: ConnectionKind.Ordinary, Policy.IsConfined: false }
        && end.Metadata.ReceiveMask == MetadataKinds.None
        && !end.Names.Owned.Any(claim => claim.Name.Activator is not null);

    private static void Count(Dictionary<Account, long> counts, Connection end, int change)
    {
        if ((counts[end.Account] = counts.GetValueOrDefault(end.Account) + change) == 0)
            counts.Remove(end.Account);
    }

    private void CloseAllOf(Connection end)
    {
        while (_open.TryGetValue(end, out List<ILane>? lanes))
            lanes[^1].Close();
    }

    private bool HasRoomFor(Connection end, Connection peer)
    {
        int added = peer.Account == end.Account ? 2 : 1;
        return _endsOf.GetValueOrDefault(end.Account) + added <= EndsPerUser
            && _unopenedEndsOf.GetValueOrDefault(end.Account) + added <= UnopenedEndsPerUser;
    }
}
