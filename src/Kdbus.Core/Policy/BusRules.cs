using Kdbus.Protocol.DBus;

namespace Kdbus.Core;

/// <summary>One copy of a message on its way to one connection.</summary>
internal readonly record struct Passage(Envelope Message, Connection Receiver, bool IsEavesdropping = false)
{
    public bool IsRequestedReply => Message.IsRequestedReply && !IsEavesdropping;

    public PassageShape Shape => new(
        Message.DBusType, Message.Header.IsReply, IsRequestedReply,
        Message.Header.IsBroadcast, IsEavesdropping, Message.Files?.Descriptors.Count ?? 0);
}

/// <summary>All that a rule can ask about a passage, but for the parties and the payload.</summary>
internal readonly record struct PassageShape(
    DBusMessageType Type, bool IsReply = false, bool IsRequestedReply = false,
    bool IsBroadcast = false, bool IsEavesdropping = false, int Descriptors = 0);

/// <summary>What was refused, and by which rule. With none, it was refused because no rule allows it.</summary>
internal readonly record struct Denial(BusRuleKind Kind, BusRule? Rule);

/// <summary>The policy of a bus configuration. Where a bus has one, it replaces the kdbus policy table for all peers.</summary>
internal sealed class BusRules(IReadOnlyList<PolicySection> sections)
{
    private const int MostRemembered = 256;

    private readonly Dictionary<Identity, ApplicableRules> _byIdentity = new(EqualityComparer<Identity>.Create(
        (a, b) => (a!.EffectiveUser, a.EffectiveGroup) == (b!.EffectiveUser, b.EffectiveGroup)
            && a.Groups.SequenceEqual(b.Groups),
        who => HashCode.Combine(who.EffectiveUser, who.EffectiveGroup, who.Groups.Length)));

    public Denial? CheckConnect(Identity who, UserId busOwner)
    {
        foreach (BusRule rule in For(who).Of(BusRuleKind.Connect))
        {
            bool namesTheUser = rule.User is not UserId user || user == who.EffectiveUser;
            if (namesTheUser && (rule.Group is not GroupId group || who.IsIn(group)))
                return rule.Allows ? null : new Denial(BusRuleKind.Connect, rule);
        }
        return who.EffectiveUser == busOwner ? null : new Denial(BusRuleKind.Connect, null);
    }

    public Denial? CheckOwn(Connection connection, ReadOnlySpan<byte> name)
    {
        foreach (BusRule rule in For(connection).Of(BusRuleKind.Own))
        {
            if (rule.Covers(name))
                return rule.Allows ? null : new Denial(BusRuleKind.Own, rule);
        }
        return new Denial(BusRuleKind.Own, null);
    }

    /// <summary>The bus itself may send and receive anything. Behind an activator, the receiver is not known yet.</summary>
    public Denial? Check(in Passage passage)
    {
        (Connection sender, Connection receiver) = (passage.Message.Sender!, passage.Receiver);
        return (sender.IsDriver ? null : Check(BusRuleKind.Send, passage, sender, receiver))
            ?? (receiver.IsDriver || receiver.Kind == ConnectionKind.Activator
                ? null
                : Check(BusRuleKind.Receive, passage, receiver, sender));
    }

    /// <summary>Whether every unicast without descriptors would pass, and every reply to one, whatever their payloads.</summary>
    public bool PassesAllUnicasts(Connection sender, Connection receiver) =>
        PassesAll(new(DBusMessageType.MethodCall), sender, receiver) && PassesAll(new(DBusMessageType.Signal), sender, receiver)
        && PassesAll(new(DBusMessageType.MethodReturn, IsReply: true, IsRequestedReply: true), receiver, sender)
        && PassesAll(new(DBusMessageType.Error, IsReply: true, IsRequestedReply: true), receiver, sender);

    private bool PassesAll(PassageShape shape, Connection from, Connection to)
    {
        return AllowsAll(BusRuleKind.Send, from, to) && AllowsAll(BusRuleKind.Receive, to, from);

        // An allowance for some payloads leaves the others to earlier rules.
        bool AllowsAll(BusRuleKind kind, Connection subject, Connection peer) =>
            Array.Find(For(subject).Of(kind), rule => rule.MayCover(shape, peer) && !(rule.Allows && rule.LooksAtContent))
                is { Allows: true };
    }

    private Denial? Check(BusRuleKind kind, in Passage passage, Connection subject, Connection peer)
    {
        PassageShape shape = passage.Shape;
        foreach (BusRule rule in For(subject).Of(kind))
        {
            if (rule.Covers(passage, shape, peer))
                return rule.Allows ? null : new Denial(kind, rule);
        }
        return new Denial(kind, null);
    }

    private ApplicableRules For(Connection connection) =>
        connection.Rules is ApplicableRules known && known.Source == this ? known : connection.Rules = For(connection.Identity);

    private ApplicableRules For(Identity who)
    {
        if (_byIdentity.TryGetValue(who, out ApplicableRules? known))
            return known;
        if (_byIdentity.Count >= MostRemembered)
            _byIdentity.Clear();
        return _byIdentity[who] = Select(who);
    }

    private ApplicableRules Select(Identity who)
    {
        IEnumerable<PolicySection> applicable = sections.Where(Applies).OrderBy(section => section.Context);
        return new ApplicableRules(this, [.. applicable.SelectMany(section => section.Rules).Reverse()]);

        bool Applies(PolicySection section) => section.Context switch
        {
            PolicyContext.User => who.EffectiveUser.Value == section.Id,
            PolicyContext.Group => who.IsIn(new GroupId(section.Id)),
            _ => true,
        };
    }
}

/// <summary>The rules that apply to one identity, last first, so that the first that matches decides.</summary>
internal sealed class ApplicableRules(BusRules source, BusRule[] lastFirst)
{
    private readonly BusRule[][] _byKind =
        [.. Enum.GetValues<BusRuleKind>().Select(kind => Array.FindAll(lastFirst, rule => rule.Kind == kind))];

    public BusRules Source { get; } = source;

    public BusRule[] Of(BusRuleKind kind) => _byKind[(int)kind];
}
