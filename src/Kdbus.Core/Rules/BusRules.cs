using Kdbus.Core.Identities;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Rules;

/// <summary>The properties of a delivery that a rule can test, apart from the sender, the receiver and the payload.</summary>
internal readonly record struct MessageTraits(
    DBusMessageType Type, bool IsReply = false, bool IsRequestedReply = false,
    bool IsBroadcast = false, bool IsEavesdropping = false, int Descriptors = 0);

/// <summary>What was denied, and by which rule. The rule is null if it was denied because no rule allows it.</summary>
internal readonly record struct Denial(BusRuleKind Kind, BusRule? Rule);

/// <summary>The policy of a bus configuration. Where a bus has one, it replaces the kdbus policy table for all peers.</summary>
internal sealed class BusRules(IReadOnlyList<PolicySection> sections)
{
    private const int MaxRemembered = 256;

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

    /// <summary>Selects the rules of the sections that apply to a user and their groups.</summary>
    public ApplicableRules For(Identity who)
    {
        if (_byIdentity.TryGetValue(who, out ApplicableRules? known))
            return known;
        if (_byIdentity.Count >= MaxRemembered)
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
