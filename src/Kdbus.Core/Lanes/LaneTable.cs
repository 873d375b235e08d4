using Kdbus.Core.Accounting;
using Kdbus.Core.MatchRules;
using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Lanes;

/// <summary>A way for two connections to exchange unicasts without the bus.</summary>
internal interface ILane
{
    /// <summary>
    /// Checks the lane's terms again, and closes it if they no longer hold. A send that begins after this returns can use it only
    /// for what the bus would now pass on.
    /// </summary>
    void Review();
}

/// <summary>
/// Decides which connections may have a lane: only those whose messages the bus would pass on unchanged, with nobody watching.
/// When the bus announces a change that could make this untrue, the lanes concerned are reviewed.
/// </summary>
internal sealed class LaneTable(BusState bus, AccessPolicy access, DBusMatches rules) : IAccessListener
{
    private readonly Dictionary<Connection, List<ILane>> _open = [];
    private ulong _lastDemand;

    /// <summary>How long a lane may be idle. It is closed after between one and two times this long without traffic.</summary>
    public TimeSpan IdleAfter { get; set; } = TimeSpan.FromSeconds(10);

    /// <summary>
    /// How many lane ends one account may have. Each costs the broker a mapping. They have a limit of their own, so that a peer
    /// who uses it up costs a user only speed.
    /// </summary>
    public long EndsPerUser { get; set; } = 2048;

    /// <summary>How many of those may belong to lanes that are being set up. Each costs the broker up to 3 descriptors.</summary>
    public long UnopenedEndsPerUser { get; set; } = 128;

    /// <summary>How large the arenas of one account may be together. Only the part that has been used takes memory.</summary>
    public long ArenaBytesPerUser { get; set; } = 2L << 30;

    /// <summary>Returns the names that a lane was granted with, and that it cannot go on carrying.</summary>
    public static LaneNameSet FindLostNames(LaneTerms terms)
    {
        LaneNameSet lost = default;
        for (int number = 1; number <= terms.Names.Length; number++)
        {
            NameClaim claim = terms.Names[number - 1];
            if (!MayCarry(terms.Sender, claim) || (claim.Name.Activator is not null && !terms.Movable.Contains(number)))
                lost |= LaneNameSet.Of(number);
        }
        return lost;
    }

    /// <summary>
    /// Whether a new lane would carry a name that this one does not. A full lane gives way to each name only once, so that a
    /// sender who uses more names than fit does not replace it for ever.
    /// </summary>
    public static bool CouldBeImproved(LaneTerms terms, Name name) =>
        terms.MaySend && terms.NumberOf(name) == 0 && MayCarry(terms.Sender, name.Owner)
        && (name.Owner.LaneDemand == 0 || terms.Names.Length - terms.Withdrawn.Count < LaneNameSet.Capacity);

    public bool MayGrant(Connection first, Connection second, LaneRevision revision) =>
        first != second && MayJoin(first, second) && HasRoomFor(first, second) && HasRoomFor(second, first)
        && (revision != LaneRevision.First || (SuitsFirstRevision(first) && SuitsFirstRevision(second)))
        && MaySend(first, second);

    /// <summary>Notes that a sender has earned a lane by this name, so that later lanes prefer it to others.</summary>
    public void NoteDemand(Name name) => name.Owner.LaneDemand = ++_lastDemand;

    public bool HasRoomForArena(Connection sender, Connection receiver, int size) =>
        LaneTerms.PayerFor(sender, receiver).ArenaBytes.HasRoomFor(size, ArenaBytesPerUser);

    /// <summary>Returns the terms for one direction of a new lane. They have the arena if its payer has room for that.</summary>
    public LaneTerms TermsFor(Connection sender, Connection receiver, LaneRevision revision, int wantedArena)
    {
        bool maySend = MaySend(sender, receiver);
        IEnumerable<NameClaim> names = receiver.Names.Owned;
        if (revision != LaneRevision.First)
        {
            names = names.Where(claim => maySend && MayCarry(sender, claim))
                .OrderByDescending(claim => claim.LaneDemand).Take(LaneNameSet.Capacity);
        }
        bool getsArena = revision != LaneRevision.First && HasRoomForArena(sender, receiver, wantedArena);
        return new LaneTerms(sender, receiver, maySend, [.. names]) { ArenaSize = getsArena ? wantedArena : 0 };
    }

    /// <summary>Whether a new lane would have the same rights in this direction, whatever its names.</summary>
    public bool StillAllows(LaneTerms terms) =>
        MayJoin(terms.Sender, terms.Receiver) && MaySend(terms.Sender, terms.Receiver) == terms.MaySend;

    /// <summary>Adds the end of a lane that sends under these terms.</summary>
    public void Add(ILane lane, LaneTerms end)
    {
        if (!_open.TryGetValue(end.Sender, out List<ILane>? lanes))
            _open.Add(end.Sender, lanes = []);
        lanes.Add(lane);
        end.Payer.LaneEnds.Add(1);
        end.Payer.UnopenedLaneEnds.Add(1);
        end.Payer.ArenaBytes.Add(end.ArenaSize);
    }

    /// <summary>Notes that the receiver has released its end. Until then its unread messages keep the arena alive.</summary>
    public static void OnReceiverReleased(LaneTerms end) => end.Payer.ArenaBytes.Remove(end.ArenaSize);

    /// <summary>Notes that an end's lane has opened, or has begun to close without opening.</summary>
    public static void OnSetUpEnded(LaneTerms end) => end.Payer.UnopenedLaneEnds.Remove(1);

    public void Remove(ILane lane, LaneTerms end)
    {
        if (_open[end.Sender].Remove(lane) && _open[end.Sender].Count == 0)
            _open.Remove(end.Sender);
        end.Payer.LaneEnds.Remove(1);
    }

    public void OnAccessChanged(Connection? peer)
    {
        if (peer is not null)
            ReviewAllOf(peer);
        else if (_open.Count > 0)
            _open.Keys.ToList().ForEach(ReviewAllOf);
    }

    private static bool Qualifies(Connection end) =>
        end is { IsConnected: true, Kind: ConnectionKind.Ordinary, Metadata.ReceiveMask: MetadataKinds.None };

    // Such a lane shows each end all names of the other, and its unread messages cannot move back to an activator.
    private static bool SuitsFirstRevision(Connection end) =>
        !end.Policy.IsConfined && !end.Names.Owned.Any(claim => claim.Name.Activator is not null);

    // The sender is told every name that its lane carries, so a sandbox gets only those that its endpoint shows it.
    private static bool MayCarry(Connection sender, NameClaim claim) =>
        claim.IsOwned && AccessPolicy.MayTalkBy(sender, claim.Name.Text);

    private bool MayJoin(Connection first, Connection second) =>
        bus.Monitors.Count == 0 && !rules.HasEavesdroppers && Qualifies(first) && Qualifies(second);

    /// <summary>
    /// Whether policy allows everything that one end could send on a lane, and the replies. It covers one direction.
    /// </summary>
    private bool MaySend(Connection from, Connection to) =>
        access.MayTalk(from, null, to) && (access.Rules?.PassesAllUnicasts(from, to) ?? true);

    private void ReviewAllOf(Connection end)
    {
        if (!_open.TryGetValue(end, out List<ILane>? lanes))
            return;

        // Go backwards, since a lane that closes leaves the list.
        for (int i = lanes.Count - 1; i >= 0; i--)
            lanes[i].Review();
    }

    private bool HasRoomFor(Connection end, Connection peer)
    {
        Account payer = LaneTerms.PayerFor(end, peer);
        int added = LaneTerms.PayerFor(peer, end) == payer ? 2 : 1;
        return payer.LaneEnds.HasRoomFor(added, EndsPerUser) && payer.UnopenedLaneEnds.HasRoomFor(added, UnopenedEndsPerUser);
    }
}
