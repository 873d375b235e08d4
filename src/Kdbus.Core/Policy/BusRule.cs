using Kdbus.Protocol.DBus;

namespace Kdbus.Core;

internal enum BusRuleKind
{
    Send,
    Receive,
    Own,
    Connect,
}

/// <summary>In the order in which sections apply. The last rule that matches decides.</summary>
internal enum PolicyContext
{
    Default,
    Group,
    User,

    /// <summary><c>at_console="false"</c>, which applies to everyone: nobody counts as being at the console.</summary>
    NotAtConsole,
    Mandatory,
}

/// <summary>One <c>&lt;policy&gt;</c> element. The ID is that of its user or group.</summary>
internal sealed record PolicySection(PolicyContext Context, uint Id, IReadOnlyList<BusRule> Rules);

/// <summary>
/// One <c>&lt;allow&gt;</c> or <c>&lt;deny&gt;</c> of a bus configuration. An attribute that is absent or <c>*</c> is null.
/// </summary>
/// <param name="Kind">What it is about.</param>
/// <param name="Allows">False for a denial.</param>
/// <param name="Origin">Its file and line, as <c>FILE:LINE</c>.</param>
internal sealed record BusRule(BusRuleKind Kind, bool Allows, string Origin)
{
    public DBusMessageType? Type { get; init; }

    public byte[]? Interface { get; init; }

    public byte[]? Member { get; init; }

    public byte[]? ErrorName { get; init; }

    public byte[]? Path { get; init; }

    /// <summary>The destination, the sender, or the name to own.</summary>
    public byte[]? Name { get; init; }

    public bool IsNamePrefix { get; init; }

    public bool? Broadcast { get; init; }

    public bool Eavesdrop { get; init; }

    public bool RequestedReply { get; init; } = Allows;

    public long MinDescriptors { get; init; }

    public long MaxDescriptors { get; init; } = long.MaxValue;

    public UserId? User { get; init; }

    public GroupId? Group { get; init; }

    public bool Covers(ReadOnlySpan<byte> name) =>
        Name is null || (IsNamePrefix ? DBusNames.IsInNamespace(name, Name, '.') : name.SequenceEqual(Name));

    /// <summary>Whether it speaks of some payloads and not of others.</summary>
    public bool LooksAtContent => (Interface ?? Member ?? ErrorName ?? Path) is not null;

    /// <summary>Whether this send or receive rule speaks of a passage, whose other party is <paramref name="peer"/>.</summary>
    public bool Covers(in Passage passage, in PassageShape shape, Connection peer) =>
        Covers(shape) && CoversContent(passage.Message.DBus) && CoversPeer(peer);

    /// <summary>The same, for at least one payload.</summary>
    public bool MayCover(in PassageShape shape, Connection peer) => Covers(shape) && CoversPeer(peer);

    private bool Covers(in PassageShape shape)
    {
        if ((Type is DBusMessageType type && type != shape.Type)
            || (Broadcast is bool broadcast && broadcast != shape.IsBroadcast)
            || shape.Descriptors < MinDescriptors || shape.Descriptors > MaxDescriptors)
        {
            return false;
        }
        if (Kind == BusRuleKind.Receive && (Allows ? shape.IsEavesdropping && !Eavesdrop : Eavesdrop && !shape.IsEavesdropping))
            return false;
        return !shape.IsReply
            || (Allows ? shape.IsRequestedReply || !RequestedReply || Eavesdrop : !shape.IsRequestedReply || RequestedReply);
    }

    /// <summary>A field that a message lacks is no mismatch, except that an allowed interface must really be there.</summary>
    private bool CoversContent(DBusMessage? message)
    {
        // We cannot read this payload, so it may be anything that is denied and is nothing in particular that is allowed.
        if (message is null)
            return !Allows || !LooksAtContent;
        return Agrees(Interface, message.Interface) && !(Allows && Interface is not null && message.Interface.IsEmpty)
            && Agrees(Member, message.Member) && Agrees(Path, message.Path) && Agrees(ErrorName, message.ErrorName);

        static bool Agrees(byte[]? wanted, ReadOnlySpan<byte> field) =>
            wanted is null || field.IsEmpty || field.SequenceEqual(wanted);
    }

    private bool CoversPeer(Connection peer) =>
        Name is null || Covers(peer.UniqueName) || CoversAny(peer.OwnedNames) || CoversAny(peer.AwaitedNames);

    private bool CoversAny(LinkedList<NameClaim> claims)
    {
        foreach (NameClaim claim in claims)
        {
            if (Covers(claim.Name.Text))
                return true;
        }
        return false;
    }
}
