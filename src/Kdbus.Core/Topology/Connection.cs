using Kdbus.Protocol.DBus;
using Kdbus.Protocol.Native;

namespace Kdbus.Core;

internal enum ConnectionKind
{
    Ordinary,
    Activator,
    PolicyHolder,
    Monitor,
}

/// <summary>One peer of a bus, whatever transport it came by.</summary>
internal sealed class Connection
{
    // Made on first use: most peers of a desktop never need them, and each page costs a fault while a client connects.
    private LinkedList<NameClaim>? _ownedNames, _awaitedNames;
    private LinkedList<ReplyWindow>? _calls, _repliesOwed;
    private Dictionary<WaitToken, RoomWait>? _waitingSends;
    private MatchList? _matches;
    private Tally _activity;

    public Connection(Endpoint endpoint, Identity identity, HelloFlags flags)
    {
        (Endpoint, Bus, Identity, Flags) = (endpoint, endpoint.Bus, identity, flags);
        (Account, Kind) = (endpoint.AccountOf(identity), KindOf(flags));
        RoomWaiters = new RoomWaiters(this);
    }

    public Bus Bus { get; }

    public Endpoint Endpoint { get; }

    public ConnectionId Id { get; set; }

    public bool IsConnected { get; set; }

    public HelloFlags Flags { get; }

    public ConnectionKind Kind { get; }

    public bool AcceptsDescriptors => (Flags & HelloFlags.AcceptDescriptors) != 0;

    public Identity Identity { get; }

    public required bool IsPrivileged { get; init; }

    public Account Account { get; set; }

    public Limits Limits => IsSocketPeer ? Bus.SocketLimits : Bus.Packets?.Limits ?? Bus.Domain.Limits;

    public required NamespaceView View { get; init; }

    /// <summary>
    /// The process as it was at HELLO, or as it claimed to be. Null where <see cref="Describer"/> is asked instead.
    /// </summary>
    public PeerFacts? Facts { get; init; }

    /// <summary>Describes the process on demand, where doing so for each new connection would cost too much.</summary>
    public ISender? Describer { get; init; }

    public bool HasFakedIdentity { get; init; }

    public byte[]? Description { get; init; }

    public MetadataKinds SendMetadata { get; set; }

    public MetadataKinds ReceiveMetadata { get; set; }

    public Inbox Inbox { get; set; } = null!;

    public MatchList Matches => _matches ??= new MatchList(this);

    /// <summary>Oldest first.</summary>
    public LinkedList<NameClaim> OwnedNames => _ownedNames ??= [];

    public LinkedList<NameClaim> AwaitedNames => _awaitedNames ??= [];

    public bool OwnsNames => _ownedNames is { Count: > 0 };

    public NameClaim? NewestAwaitedName => _awaitedNames?.Last?.Value;

    public Name? ActivatedName { get; set; }

    public List<PolicyEntry>? PolicyEntries { get; set; }

    /// <summary>Its own calls that are open or still unread.</summary>
    public LinkedList<ReplyWindow> Calls => _calls ??= [];

    public int CallCount => _calls?.Count ?? 0;

    public int OpenCallCount { get; set; }

    /// <summary>See <see cref="CallLimit"/>.</summary>
    public bool CountsCallsByCallee { get; init; }

    /// <summary>The open calls that it may answer.</summary>
    public LinkedList<ReplyWindow> RepliesOwed => _repliesOwed ??= [];

    public bool OwesReplies => _repliesOwed is { Count: > 0 };

    public RoomWaiters RoomWaiters { get; }

    /// <summary>Its own sends that wait for room.</summary>
    public Dictionary<WaitToken, RoomWait> WaitingSends => _waitingSends ??= [];

    public bool HasWaitingSends => _waitingSends is { Count: > 0 };

    /// <summary>Whether it came by the D-Bus transport, and so has a socket in place of a pool.</summary>
    public bool IsSocketPeer { get; init; }

    /// <summary>Whether it has said Hello to the driver, as socket peers must and others may.</summary>
    public bool SpeaksDBus { get; set; }

    /// <summary>Whether it has left the bus to watch it through D-Bus rules.</summary>
    public bool IsDBusMonitor { get; set; }

    /// <summary>Whether it is the bus itself, as the D-Bus peer <c>org.freedesktop.DBus</c>.</summary>
    public bool IsDriver => this == Bus.Driver;

    public byte[] UniqueName { get => field ??= DBusNames.NameOf(Id); set; }

    /// <summary>Oldest first; null if it has none.</summary>
    public List<InstalledRule>? DBusRules { get; set; }

    /// <summary>Its part of the bus's rules, remembered by <see cref="BusRules"/>.</summary>
    public ApplicableRules? Rules { get; set; }

    /// <summary>The names that it owned when it ended.</summary>
    public byte[][] LastNames { get; set; } = [];

    /// <summary>For <see cref="ReceiverSet"/>.</summary>
    public ulong ReceiverMark { get; set; }

    public Tally Activity => _activity;

    public static ConnectionKind KindOf(HelloFlags flags) =>
        (flags & HelloFlags.Activator) != 0 ? ConnectionKind.Activator
        : (flags & HelloFlags.PolicyHolder) != 0 ? ConnectionKind.PolicyHolder
        : (flags & HelloFlags.Monitor) != 0 ? ConnectionKind.Monitor
        : ConnectionKind.Ordinary;

    public SurveyRecord Identify() => new()
    {
        Id = Id,
        HelloFlags = Flags,
        Transport = Inbox is PoolInbox inbox ? inbox.Link.Transport : PeerTransport.DBus,
        Flags = HasFakedIdentity ? SurveyFlags.FakedIdentity : SurveyFlags.None,
    };

    public void CountSent(long bytes) => _activity.Sent += new Volume(1, (ulong)bytes);

    public void CountDenial() => _activity.Denied++;

    public void ClearMatches() => _matches?.Clear();

    /// <summary>Ends the wait of a command, for a reply or for room, if it is still waiting.</summary>
    public void CancelWait(WaitToken token)
    {
        if (!Bus.Replies.Cancel(this, token))
            EndWaitForRoom(token, Refusal.Canceled);
    }

    public void EndAllWaitsForRoom(Refusal reason)
    {
        while (HasWaitingSends)
            EndWaitForRoom(WaitingSends.Keys.First(), reason);
    }

    public void EndWaitForRoom(WaitToken token, Refusal reason)
    {
        if (!WaitingSends.TryGetValue(token, out RoomWait? wait))
            return;
        wait.Receiver.RoomWaiters.Remove(wait);
        Inbox.OnCallFailed(token, reason);
    }
}
