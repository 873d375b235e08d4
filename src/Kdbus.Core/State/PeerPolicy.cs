using Kdbus.Core.Rules;

namespace Kdbus.Core.State;

/// <summary>The access policy's record of one connection.</summary>
internal sealed class PeerPolicy(PolicyTable? ofEndpoint)
{
    /// <summary>The table of the custom endpoint that confines it, or null if it came by the default endpoint.</summary>
    public PolicyTable? OfEndpoint { get; } = ofEndpoint;

    public bool IsConfined => OfEndpoint is not null;

    /// <summary>For a policy holder or an activator: the entries that it has put into the table of the bus.</summary>
    public List<PolicyEntry> Uploaded { get => field ??= []; set; }

    /// <summary>The rules of the configuration that applied to it when it was last checked.</summary>
    public ApplicableRules? CachedRules { get; set; }
}
