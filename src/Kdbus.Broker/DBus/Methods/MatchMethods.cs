using System.Text;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The driver's methods that take match rules.</summary>
internal static class MatchMethods
{
    public static DBusError? AddMatch(DriverCall call)
    {
        string text = call.ReadString();
        if (Parse(text, out DBusMatchRule rule) is DBusError error)
            return error;
        if (rule.Eavesdrops && !call.Caller.IsPrivileged)
            return DBusErrors.AccessDenied("Only the owner of the bus and root may eavesdrop");
        return call.Bus.DBusMatches.Add(call.Caller, rule, text.Length) == Refusal.None ? call.Return() : TooMany(call);
    }

    public static DBusError? RemoveMatch(DriverCall call) =>
        Parse(call.ReadString(), out DBusMatchRule rule)
        ?? (call.Bus.DBusMatches.Remove(call.Caller, rule) == Refusal.None
            ? call.Return()
            : DBusErrors.Named("MatchRuleNotFound", "The given match rule wasn't found and can't be removed"));

    public static DBusError? BecomeMonitor(DriverCall call)
    {
        (List<string> texts, uint flags) = (call.ReadStrings(), call.ReadUInt32());
        if (flags != 0)
            return DBusErrors.InvalidArgs("BecomeMonitor does not support any flags yet");
        if (!call.Caller.Semantics.CanBecomeMonitor)
            return DBusErrors.Named("NotSupported", "A native peer becomes a monitor when it connects");

        List<(DBusMatchRule, int)> rules = [];
        foreach (string text in texts.DefaultIfEmpty(""))
        {
            if (Parse(text, out DBusMatchRule rule) is DBusError error)
                return error;
            rules.Add((rule, text.Length));
        }
        if (!call.Bus.DBusMatches.HasRoomForMonitor(call.Caller, rules))
            return TooMany(call);
        call.Return();
        call.Bus.MakeDBusMonitor(call.Caller, rules);
        return null;
    }

    private static DBusError TooMany(DriverCall call) =>
        DBusErrors.LimitsExceeded(
            $"Connection \"{call.Caller.Id}\" is not allowed to add more match rules "
            + "(max_match_rules_per_connection or MatchBytesPerUser)");

    private static DBusError? Parse(string text, out DBusMatchRule rule)
    {
        rule = null!;
        if (Encoding.UTF8.GetByteCount(text) is > DBusMatchSyntax.MaxRuleLength and int length)
            return DBusErrors.LimitsExceeded($"The rule has {length} bytes, over the limit of {DBusMatchSyntax.MaxRuleLength}");
        return DBusMatchSyntax.Parse(text, out rule) is string fault ? DBusErrors.Named("MatchRuleInvalid", fault) : null;
    }
}
