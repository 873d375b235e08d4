using Kdbus.Protocol.DBus;

namespace Kdbus.Core;

/// <summary>The D-Bus match rules of a bus: those of its peers, and those by which D-Bus monitors filter.</summary>
internal sealed class DBusMatches(Bus bus)
{
    private const int RuleOverhead = 256;

    public RuleIndex OfPeers { get; } = new();

    public RuleIndex OfMonitors { get; } = new();

    /// <summary>Whether anybody could want a message that is addressed to another.</summary>
    public bool HasOnlookers => OfMonitors.Count > 0 || OfPeers.EavesdropCount > 0;

    /// <summary><paramref name="textLength"/> is that of the rule as it was given.</summary>
    public Refusal Add(Connection owner, DBusMatchRule rule, int textLength)
    {
        if (!HasRoom(owner, (owner.DBusRules?.Count ?? 0) + 1, CostOf(textLength)))
            return Refusal.TooManyMatches;
        Install(owner, rule, textLength);
        return Refusal.None;
    }

    /// <summary>Removes the newest rule that equals the given one.</summary>
    public Refusal Remove(Connection owner, DBusMatchRule rule)
    {
        int index = owner.DBusRules?.FindLastIndex(installed => installed.Rule.IsSameAs(rule)) ?? -1;
        if (index < 0)
            return Refusal.NoSuchMatch;
        Uninstall(owner.DBusRules![index]);
        owner.DBusRules.RemoveAt(index);
        return Refusal.None;
    }

    public void Clear(Connection owner)
    {
        owner.DBusRules?.ForEach(Uninstall);
        owner.DBusRules = null;
    }

    public bool CanMonitor(Connection owner, IReadOnlyList<(DBusMatchRule Rule, int TextLength)> rules) =>
        HasRoom(owner, rules.Count, rules.Sum(rule => (long)CostOf(rule.TextLength)));

    /// <summary>
    /// Takes a connection off the bus, and from then on shows it what passes its rules, whether delivered or not.
    /// </summary>
    public void BecomeMonitor(Connection owner, IReadOnlyList<(DBusMatchRule Rule, int TextLength)> rules)
    {
        Clear(owner);
        owner.IsDBusMonitor = true;
        bus.Disconnect([owner]);
        foreach ((DBusMatchRule rule, int textLength) in rules)
        {
            rule.Eavesdrops = true;
            Install(owner, rule, textLength);
        }
    }

    private static int CostOf(int textLength) => RuleOverhead + textLength;

    private bool HasRoom(Connection owner, int count, long cost) =>
        count <= bus.DBusLimits.MaxMatchRulesPerConnection
        && owner.Account.MatchBytes.HasRoomFor(cost, owner.Limits.MatchBytesPerUser);

    private RuleIndex IndexOf(Connection owner) => owner.IsDBusMonitor ? OfMonitors : OfPeers;

    private void Install(Connection owner, DBusMatchRule rule, int textLength)
    {
        if (rule.Eavesdrops)
            bus.Lanes.CloseAll();
        var installed = new InstalledRule(owner, rule) { Cost = CostOf(textLength) };
        (owner.DBusRules ??= []).Add(installed);
        owner.Account.MatchBytes.Add(installed.Cost);
        IndexOf(owner).Add(installed);
    }

    private void Uninstall(InstalledRule installed)
    {
        installed.Owner.Account.MatchBytes.Remove(installed.Cost);
        IndexOf(installed.Owner).Remove(installed);
    }
}
