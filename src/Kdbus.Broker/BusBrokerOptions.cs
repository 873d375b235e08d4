using Kdbus.Core.Accounting;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker;

/// <summary>Settings for <see cref="BusBroker.Start"/>.</summary>
public sealed record BusBrokerOptions
{
    /// <summary>
    /// The directory to serve. Without one, the broker makes a private temporary directory and removes it at the end.
    /// </summary>
    public string? DomainPath { get; init; }

    /// <summary>Who may connect to the user bus, besides its owner.</summary>
    public NodeAccess Access { get; init; }

    /// <summary>Where the broker says why it dropped a client. It is called on a thread of its own, so it may block.</summary>
    public ILogger? Logger { get; init; }

    /// <summary>
    /// Whether the broker may poll busy clients for a moment before it sleeps, which trades CPU time for latency.
    /// </summary>
    public bool Spin { get; init; } = true;

    /// <summary>
    /// Decides on each copy of each packet on all AF_BUS buses. If it throws, that is logged and the copy is dropped.
    /// </summary>
    public AfBusFilter? PacketFilter { get; init; }

    internal Limits Limits { get; init; } = new();

    internal bool OwnsProcess { get; init; }
}
