using Kdbus.Core.Identities;
using Kdbus.Core.State;

namespace Kdbus.Broker.Logging;

/// <summary>Identifies a client in the log.</summary>
internal readonly record struct ClientInfo(Identity Identity, int ProcessId, Connection? Connection = null)
{
    public override string ToString() =>
        $"{Connection?.Id.ToString() ?? "a client"} (pid {ProcessId}, uid {Identity.EffectiveUser})";
}
