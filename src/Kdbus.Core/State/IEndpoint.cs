using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.Rules;

namespace Kdbus.Core.State;

/// <summary>What a new connection takes from the endpoint that it came by.</summary>
internal interface IEndpoint
{
    BusState Bus { get; }

    /// <summary>The policy of a custom endpoint, or null for the default endpoint.</summary>
    PolicyTable? Policy { get; }

    Account AccountOf(Identity identity);
}
