using Kdbus.Core.Accounting;
using Kdbus.Core.Rules;

namespace Kdbus.Broker.Configuration;

/// <summary>What a <c>busconfig</c> file says, with all that it includes.</summary>
internal sealed record BusConfiguration
{
    public string? Type { get; init; }

    public string? User { get; init; }

    public bool Fork { get; init; }

    public bool KeepUmask { get; init; }

    public bool Syslog { get; init; }

    public string? PidFile { get; init; }

    public string? ServiceHelper { get; init; }

    public IReadOnlyList<Setting> Listen { get; init; } = [];

    public IReadOnlyList<Setting> AuthMechanisms { get; init; } = [];

    public IReadOnlyList<PolicySection> Policy { get; init; } = [];

    public DBusLimits Limits { get; init; } = new();

    /// <summary>Where service files are looked for. An earlier directory has precedence.</summary>
    public IReadOnlyList<ServiceDirectory> ServiceDirectories { get; init; } = [];

    public IReadOnlyList<ServiceFile> Services { get; init; } = [];

    /// <summary>Whether services run as the <c>User=</c> of their files.</summary>
    public bool IsSystemBus => Type == "system" || ServiceHelper is not null;
}

/// <summary>A value, and where it was given.</summary>
internal sealed record Setting(string Value, Origin Origin);
