using Kdbus.Core.Identities;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Rules;

internal enum BusRuleKind
{
    Send,
    Receive,
    Own,
    Connect,
}

/// <summary>The kinds of policy section, in the order in which they apply. The last rule that matches decides.</summary>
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

    /// <summary>Whether the rule depends on header fields inside the payload: interface, member, error name or path.</summary>
    public bool DependsOnContent => (Interface ?? Member ?? ErrorName ?? Path) is not null;

    /// <summary>Whether this send or receive rule applies to these traits of a message.</summary>
    public bool Covers(in MessageTraits traits)
    {
        if ((Type is DBusMessageType type && type != traits.Type)
            || (Broadcast is bool broadcast && broadcast != traits.IsBroadcast)
            || traits.Descriptors < MinDescriptors || traits.Descriptors > MaxDescriptors)
        {
            return false;
        }
        if (Kind == BusRuleKind.Receive && (Allows ? traits.IsEavesdropping && !Eavesdrop : Eavesdrop && !traits.IsEavesdropping))
            return false;
        return !traits.IsReply
            || (Allows ? traits.IsRequestedReply || !RequestedReply || Eavesdrop : !traits.IsRequestedReply || RequestedReply);
    }

    /// <summary>
    /// Whether the rule's interface, member, path and error name match a message. A field that the message lacks counts as a
    /// match, except that an allow rule with an interface needs the message to have one.
    /// </summary>
    public bool CoversContent(DBusMessage? message)
    {
        // The payload is not D-Bus, so assume the worst: every deny rule matches it, and no allow rule that looks at content
        // does.
        if (message is null)
            return !Allows || !DependsOnContent;
        return Agrees(Interface, message.Interface) && !(Allows && Interface is not null && message.Interface.IsEmpty)
            && Agrees(Member, message.Member) && Agrees(Path, message.Path) && Agrees(ErrorName, message.ErrorName);

        static bool Agrees(byte[]? wanted, ReadOnlySpan<byte> field) =>
            wanted is null || field.IsEmpty || field.SequenceEqual(wanted);
    }
}
