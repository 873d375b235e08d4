using Kdbus.Broker.Configuration;
using Kdbus.Core.Accounting;
using Kdbus.Core.Rules;

namespace Kdbus.Broker.DBus;

/// <summary>All that a configuration says about a running bus. A reload replaces it whole.</summary>
internal sealed record DBusSettings(BusRules Rules, DBusLimits Limits)
{
    /// <summary>At most one for each name.</summary>
    public IReadOnlyList<ServiceFile> Services { get; init; } = [];

    /// <summary>The setuid program that starts services as other users, if there is one.</summary>
    public string? ServiceHelper { get; init; }

    /// <summary>Whether services that name a systemd unit are started by systemd.</summary>
    public bool UsesSystemd { get; init; }

    /// <summary>Whether services run as other users, who must not be given variables such as LD_PRELOAD.</summary>
    public bool IsSystemBus { get; init; }
}
