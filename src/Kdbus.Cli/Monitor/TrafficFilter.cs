using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>
/// Chooses what a monitor shows. A name stands for whoever owns it at the time, so this must see every notification.
/// </summary>
internal sealed class TrafficFilter(string[] peers, string[] rules)
{
    private readonly string[] _peers = Array.ConvertAll(peers, Operands.CheckBusName);
    private readonly DBusMatchRule[] _rules = Array.ConvertAll(rules, ParseRule);
    private readonly Dictionary<string, string> _owners = [];

    public void LearnOwners(BusConnection bus)
    {
        _owners.Clear();
        foreach (ListEntry entry in bus.List(ListScope.Names))
        {
            if (entry.Name is not null)
                _owners[entry.Name] = entry.Id.ToString();
        }
    }

    public bool Passes(MonitoredMessage monitored)
    {
        bool passes = (_peers.Length == 0 || _peers.Any(peer => Concerns(monitored, peer)))
            && (_rules.Length == 0 || _rules.Any(rule => Matches(monitored, rule)));
        if (monitored.Notification is { Name: string name } change)
        {
            if (change.NewOwner is NameOwner owner)
                _owners[name] = owner.Id.ToString();
            else
                _owners.Remove(name);
        }
        return passes;
    }

    private static DBusMatchRule ParseRule(string text) => DBusMatchSyntax.Parse(text, out DBusMatchRule rule) is string fault
        ? throw new IOException($"Cannot use --match \"{text}\": {fault}")
        : rule;

    private bool Concerns(MonitoredMessage monitored, string peer) => monitored.Notification is NotificationInfo info
        ? info.Name == peer || info.Fields().Any(entry => entry.Value == Resolve(peer))
        : AreSame(peer, monitored.Sender) || AreSame(peer, monitored.Receiver);

    private bool Matches(MonitoredMessage monitored, DBusMatchRule rule) =>
        (rule.Sender is null || AreSame(Encoding.ASCII.GetString(rule.Sender), monitored.Sender))
        && (rule.Destination is null || AreSame(Encoding.ASCII.GetString(rule.Destination), monitored.Receiver))
        && (monitored.DBusForm is DBusMessage message
            ? rule.PassesContent(message)
            : rule is { Interface: null, Member: null, Path: null, Arguments: [] }
                && (rule.Type is null
                    || (monitored.Notification is null && rule.Type == DBusEnvelopeRule.TypeOf(monitored.Message.Lease.Header))));

    private bool AreSame(string wanted, string? seen) => seen is not null && Resolve(wanted) == Resolve(seen);

    private string Resolve(string name) => _owners.GetValueOrDefault(name, name);
}
