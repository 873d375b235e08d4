using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Policy;

/// <summary>Applies the rules of a configuration to connections and their messages.</summary>
internal static class RuleChecks
{
    public static Denial? CheckOwn(this BusRules rules, Connection connection, ReadOnlySpan<byte> name)
    {
        foreach (BusRule rule in RulesFor(connection, rules).Of(BusRuleKind.Own))
        {
            if (rule.Covers(name))
                return rule.Allows ? null : new Denial(BusRuleKind.Own, rule);
        }
        return new Denial(BusRuleKind.Own, null);
    }

    /// <summary>
    /// Checks the send rules and then the receive rules. For a message to an activator the receive rules are skipped, since the
    /// real receiver is not known yet.
    /// </summary>
    public static Denial? Check(this BusRules rules, in Delivery delivery)
    {
        (Connection sender, Connection receiver) = (delivery.Message.Sender!, delivery.Receiver);
        if (!sender.Semantics.IsExemptFromPolicy && Check(rules, BusRuleKind.Send, delivery, sender, receiver) is Denial denial)
            return denial;
        return receiver.Semantics.IsExemptFromPolicy || receiver.Kind == ConnectionKind.Activator
            ? null
            : Check(rules, BusRuleKind.Receive, delivery, receiver, sender);
    }

    /// <summary>Whether every unicast without descriptors would pass, and every reply to one, whatever their payloads.</summary>
    public static bool PassesAllUnicasts(this BusRules rules, Connection sender, Connection receiver) =>
        PassesAll(rules, new(DBusMessageType.MethodCall), sender, receiver)
        && PassesAll(rules, new(DBusMessageType.Signal), sender, receiver)
        && PassesAll(rules, new(DBusMessageType.MethodReturn, IsReply: true, IsRequestedReply: true), receiver, sender)
        && PassesAll(rules, new(DBusMessageType.Error, IsReply: true, IsRequestedReply: true), receiver, sender);

    /// <summary>
    /// Whether a subscriber may call the name of a stream, and receive a broadcast from it, both with payloads that are not
    /// D-Bus. The broadcast alone would not do, since the usual system bus lets everybody receive every signal.
    /// </summary>
    public static bool PassesStream(this BusRules rules, Connection subscriber, Connection publisher, ReadOnlySpan<byte> name)
    {
        MessageTraits call = new(DBusMessageType.MethodCall), signal = new(DBusMessageType.Signal, IsBroadcast: true);
        return Allows(BusRuleKind.Send, call, subscriber, publisher, name)
            && Allows(BusRuleKind.Receive, call, publisher, subscriber, [])
            && Allows(BusRuleKind.Send, signal, publisher, subscriber, [])
            && Allows(BusRuleKind.Receive, signal, subscriber, publisher, name);

        // Where the peer is the publisher, a rule for one of its well-known names can deny the stream but cannot allow it.
        bool Allows(BusRuleKind kind, MessageTraits traits, Connection subject, Connection peer, ReadOnlySpan<byte> stream)
        {
            foreach (BusRule rule in RulesFor(subject, rules).Of(kind))
            {
                bool coversPeer = stream.IsEmpty
                    ? CoversPeer(rule, peer)
                    : rule.Covers(stream) || (!rule.Allows && CoversPeer(rule, peer));
                if (coversPeer && rule.Covers(traits) && rule.CoversContent(null))
                    return rule.Allows;
            }
            return false;
        }
    }

    private static bool PassesAll(BusRules rules, MessageTraits traits, Connection from, Connection to)
    {
        return AllowsAll(BusRuleKind.Send, from, to) && AllowsAll(BusRuleKind.Receive, to, from);

        // A rule that allows only some payloads leaves the others to the rules after it.
        bool AllowsAll(BusRuleKind kind, Connection subject, Connection peer)
        {
            BusRule? deciding = Array.Find(
                RulesFor(subject, rules).Of(kind),
                rule => rule.Covers(traits) && CoversPeer(rule, peer) && !(rule.Allows && rule.DependsOnContent));
            return deciding is { Allows: true };
        }
    }

    private static Denial? Check(BusRules rules, BusRuleKind kind, in Delivery delivery, Connection subject, Connection peer)
    {
        MessageTraits traits = delivery.Traits;
        foreach (BusRule rule in RulesFor(subject, rules).Of(kind))
        {
            if (rule.Covers(traits) && rule.CoversContent(delivery.Message.DBus) && CoversPeer(rule, peer))
                return rule.Allows ? null : new Denial(kind, rule);
        }
        return new Denial(kind, null);
    }

    private static bool CoversPeer(BusRule rule, Connection peer) =>
        rule.Name is null || rule.Covers(peer.UniqueName)
        || CoversAny(rule, peer.Names.Owned) || CoversAny(rule, peer.Names.Awaited);

    private static bool CoversAny(BusRule rule, LinkedList<NameClaim> claims)
    {
        foreach (NameClaim claim in claims)
        {
            if (rule.Covers(claim.Name.Text))
                return true;
        }
        return false;
    }

    private static ApplicableRules RulesFor(Connection connection, BusRules rules) =>
        connection.Policy.CachedRules is ApplicableRules cached && cached.Source == rules
            ? cached
            : connection.Policy.CachedRules = rules.For(connection.Identity);
}
