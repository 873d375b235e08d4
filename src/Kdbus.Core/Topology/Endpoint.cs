using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.Rules;
using Kdbus.Core.State;

namespace Kdbus.Core.Topology;

/// <summary>A way into a bus. A custom endpoint confines its connections with a policy of its own.</summary>
internal sealed class Endpoint(Bus bus, string name, Identity creator, NodeAccess access, bool isCustom) : IEndpoint
{
    public const string DefaultName = "bus";

    private readonly Account? _sharedAccount = isCustom ? new Account(bus.Domain.AccountOf(creator.User).Sandboxes) : null;

    public Bus Bus { get; } = bus;

    public string Name { get; } = name;

    public Identity Creator { get; } = creator;

    public NodeAccess Access { get; } = access;

    public bool IsAlive { get; set; } = true;

    /// <summary>The policy of a custom endpoint, or null for the default endpoint.</summary>
    public PolicyTable? Policy { get; } = isCustom ? new PolicyTable() : null;

    public List<PolicyEntry> PolicyEntries { get; set; } = [];

    public bool IsCustom => Policy is not null;

    /// <summary>The account that is charged for the listening socket.</summary>
    public Account CreatorAccount => AccountOf(Creator);

    BusState IEndpoint.Bus => Bus;

    /// <summary>
    /// Returns the account to charge for a connection. A custom endpoint has an account of its own, so that a sandbox cannot use
    /// up the limits of its user.
    /// </summary>
    public Account AccountOf(Identity identity) => _sharedAccount ?? Bus.Domain.AccountOf(identity.User);

    public bool IsPrivileged(Identity opener) =>
        !IsCustom && (opener.EffectiveUser == Bus.Settings.Creator.EffectiveUser || opener.HasIpcOwner);

    /// <summary>
    /// Whether a D-Bus peer is privileged. A socket does not report capabilities, so root counts as privileged, as D-Bus programs
    /// expect.
    /// </summary>
    public bool IsPrivilegedOverDBus(Identity peer) => IsPrivileged(peer) || (!IsCustom && peer.EffectiveUser == default);
}
