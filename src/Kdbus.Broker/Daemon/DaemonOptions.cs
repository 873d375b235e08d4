namespace Kdbus.Broker.Daemon;

[Flags]
internal enum LogTargets
{
    StandardError = 1,
    Syslog = 2,
}

/// <summary>What the command line says about a daemon. What is null is left to the configuration file.</summary>
/// <param name="Flags">The flags as they were given, for the copy of the process that runs in the background.</param>
internal sealed record DaemonOptions(IReadOnlyList<string> Flags)
{
    /// <summary>An absolute path.</summary>
    public string ConfigFile { get; init; } = "";

    public string? Address { get; init; }

    public Descriptor? AddressOutput { get; init; }

    public Descriptor? PidOutput { get; init; }

    public bool? Fork { get; init; }

    public bool WritesPidFile { get; init; } = true;

    public LogTargets? Log { get; init; }

    public bool UsesSystemd { get; init; }

    public bool Spin { get; init; } = true;
}
