using Kdbus.Protocol.DBus;

namespace Kdbus;

// What the master does to one client, through the socket that it accepted.
public sealed partial class AfBusSocket
{
    /// <summary>On an accepted socket: admits its client to the bus, for good. The client is not told.</summary>
    public void Join() => RunConnectedMasterVerb(AfBusCommand.Of(AfBusVerb.Join), "join the client to the bus");

    /// <summary>On an accepted socket: gives its client one more address, outside prefix 0 and not a multicast one.</summary>
    public void AddAddress(AfBusAddress address) =>
        RunMasterVerb(AfBusCommand.Of(AfBusVerb.AddAddress, address.Value), $"add the address {address}");

    /// <summary>On an accepted socket: takes an address away that <see cref="AddAddress"/> gave.</summary>
    public void RemoveAddress(AfBusAddress address) =>
        RunMasterVerb(AfBusCommand.Of(AfBusVerb.RemoveAddress, address.Value), $"remove the address {address}");

    /// <summary>On an accepted socket: sets whether its joined client gets a copy of every packet on the bus.</summary>
    public void SetEavesdropping(bool eavesdrops) =>
        RunConnectedMasterVerb(AfBusCommand.Of(AfBusVerb.SetEavesdropping, eavesdrops ? 1UL : 0), "set eavesdropping");

    /// <summary>On an accepted socket of a D-Bus bus: lets its client get the multicasts that a match rule accepts.</summary>
    public void AddMatch(string rule) => ChangeMatches(AfBusVerb.AddMatch, rule, "add the match rule");

    /// <summary>On an accepted socket of a D-Bus bus: removes one rule that equals this one, if there is any.</summary>
    public void RemoveMatch(string rule) => ChangeMatches(AfBusVerb.RemoveMatch, rule, "remove the match rule");

    /// <summary>On an accepted socket of a D-Bus bus: forgets all rules and names of its client.</summary>
    public void ClearMatches() => RunMasterVerb(AfBusCommand.Of(AfBusVerb.ClearMatches), "clear the match rules");

    private void ChangeMatches(AfBusVerb verb, string rule, string action)
    {
        ArgumentNullException.ThrowIfNull(rule);

        // The broker checks it too, but cannot say what is wrong with it.
        string? fault = System.Text.Encoding.UTF8.GetByteCount(rule) is > DBusMatchSyntax.MaxRuleLength and int length
            ? $"it has {length} bytes, over the limit of {DBusMatchSyntax.MaxRuleLength}"
            : DBusMatchSyntax.Parse(rule, out _);
        if (fault is not null)
            throw new BusException(action, Errno.EINVAL, fault.TrimEnd('.'));
        RunMasterVerb(AfBusCommand.Of(verb), action, rule);
    }

    private void RunConnectedMasterVerb(AfBusCommand command, string action) => Connected(action).Run(command, action);

    private void RunMasterVerb(AfBusCommand command, string action, string? rule = null)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        (_link ?? throw new BusException(action, Refusal.WrongKindOfSocket)).Run(command, action, rule);
    }
}
