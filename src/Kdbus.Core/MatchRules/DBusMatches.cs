using System.Runtime.InteropServices;
using Kdbus.Core.Names;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.MatchRules;

/// <summary>The D-Bus match rules of a bus: those of its peers, and those by which D-Bus monitors filter.</summary>
internal sealed class DBusMatches(BusState bus, NameRegistry names)
{
    private const int RuleOverhead = 256;

    // The rules of each connection, oldest first.
    private readonly Dictionary<Connection, List<InstalledRule>> _byOwner = [];
    private readonly HashSet<Connection> _monitors = [];

    public RuleIndex OfPeers { get; } = new(names);

    public RuleIndex OfMonitors { get; } = new(names);

    /// <summary>Whether a monitor or an eavesdropper could want a message that is addressed to another.</summary>
    public bool HasEavesdroppers => OfMonitors.Count > 0 || OfPeers.EavesdropCount > 0;

    /// <summary>Whether a connection has left the bus in order to watch it through its rules.</summary>
    public bool IsMonitor(Connection connection) => _monitors.Count > 0 && _monitors.Contains(connection);

    public IReadOnlyList<InstalledRule> RulesOf(Connection owner) => _byOwner.GetValueOrDefault(owner) ?? [];

    /// <summary>Adds a rule. <paramref name="textLength"/> is the length of the rule's text, which decides its charge.</summary>
    public Refusal Add(Connection owner, DBusMatchRule rule, int textLength)
    {
        if (!HasRoom(owner, RulesOf(owner).Count + 1, CostOf(textLength)))
            return Refusal.TooManyMatches;
        Install(owner, rule, textLength);
        return Refusal.None;
    }

    /// <summary>Removes the newest rule that equals the given one.</summary>
    public Refusal Remove(Connection owner, DBusMatchRule rule)
    {
        List<InstalledRule>? rules = _byOwner.GetValueOrDefault(owner);
        int index = rules?.FindLastIndex(installed => installed.Rule.IsSameAs(rule)) ?? -1;
        if (index < 0)
            return Refusal.NoSuchMatch;
        Uninstall(rules![index]);
        rules.RemoveAt(index);
        return Refusal.None;
    }

    public void RemoveAll(Connection owner)
    {
        if (_byOwner.Remove(owner, out List<InstalledRule>? rules))
            rules.ForEach(Uninstall);
    }

    /// <summary>Forgets a connection that its client has closed, even if it is a monitor.</summary>
    public void Forget(Connection owner)
    {
        RemoveAll(owner);
        _monitors.Remove(owner);
    }

    public bool HasRoomForMonitor(Connection owner, IReadOnlyList<(DBusMatchRule Rule, int TextLength)> rules) =>
        HasRoom(owner, rules.Count, rules.Sum(rule => (long)CostOf(rule.TextLength)));

    /// <summary>
    /// Removes the rules of a connection and marks it as a monitor, so that its later rules go into the monitors' index.
    /// </summary>
    public void MakeMonitor(Connection owner)
    {
        RemoveAll(owner);
        _monitors.Add(owner);
    }

    /// <summary>Adds rules for which <see cref="HasRoomForMonitor"/> has found room.</summary>
    public void AddMonitorRules(Connection monitor, IReadOnlyList<(DBusMatchRule Rule, int TextLength)> rules)
    {
        foreach ((DBusMatchRule rule, int textLength) in rules)
        {
            rule.Eavesdrops = true;
            Install(monitor, rule, textLength);
        }
    }

    private static int CostOf(int textLength) => RuleOverhead + textLength;

    private bool HasRoom(Connection owner, int count, long cost) =>
        count <= bus.DBusLimits.MaxMatchRulesPerConnection
        && owner.Account.MatchBytes.HasRoomFor(cost, owner.Limits.MatchBytesPerUser);

    private RuleIndex IndexOf(Connection owner) => IsMonitor(owner) ? OfMonitors : OfPeers;

    private void Install(Connection owner, DBusMatchRule rule, int textLength)
    {
        var installed = new InstalledRule(owner, rule) { Cost = CostOf(textLength) };
        (CollectionsMarshal.GetValueRefOrAddDefault(_byOwner, owner, out _) ??= []).Add(installed);
        owner.Account.MatchBytes.Add(installed.Cost);
        IndexOf(owner).Add(installed);
        if (rule.Eavesdrops)
            bus.NotifyAccessChanged(null);
    }

    private void Uninstall(InstalledRule installed)
    {
        installed.Owner.Account.MatchBytes.Remove(installed.Cost);
        IndexOf(installed.Owner).Remove(installed);
    }
}
