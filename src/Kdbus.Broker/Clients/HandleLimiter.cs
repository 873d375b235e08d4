using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Clients;

/// <summary>Decides whether an account may open one more node, on whichever transport.</summary>
internal sealed class HandleLimiter(Domain domain, DescriptorCloser closer)
{
    /// <summary>Charges an account for an open node, or says why it may have no more.</summary>
    public Refusal AddHandle(Account account) =>
        closer.IsBacklogged(account) ? Refusal.HeldDescriptorsExceeded
        : account.TryAddHandle(domain.Limits) ? Refusal.None
        : Refusal.TooManyConnections;
}
