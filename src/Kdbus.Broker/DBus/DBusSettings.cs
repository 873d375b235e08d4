namespace Kdbus.Broker.DBus;

/// <summary>All that a configuration says about a running bus. A reload replaces it whole.</summary>
internal sealed record DBusSettings(BusRules Rules, DBusLimits Limits)
{
    /// <summary>At most one for each name.</summary>
    public IReadOnlyList<ServiceFile> Services { get; init; } = [];

    public IServiceLauncher? Launcher { get; init; }

    /// <summary>Whether services that name a systemd unit are started by systemd.</summary>
    public bool UsesSystemd { get; init; }

    /// <summary>False where services run as other users, who must not be given variables such as LD_PRELOAD.</summary>
    public bool AllowsEnvironmentUpdates { get; init; } = true;
}

/// <summary>
/// A valid service file. <paramref name="Command"/> is its <c>Exec=</c>, split into words; empty if it has none.
/// </summary>
internal sealed record ServiceFile(string Path, string Name, IReadOnlyList<string> Command, string? User, string? SystemdService);

/// <summary>A D-Bus error: its name, and its text for people.</summary>
internal sealed record DBusError(string Name, string Text);

/// <summary>Starts the programs of services.</summary>
internal interface IServiceLauncher
{
    /// <summary>
    /// Is called on the loop's thread, and must not block. <paramref name="environment"/> holds what was set through
    /// UpdateActivationEnvironment. If the program cannot be started, or ends other than with code 0,
    /// <paramref name="onFailure"/> is called, on any thread. Cancelling kills the program.
    /// </summary>
    void Launch(
        ServiceFile service, IReadOnlyDictionary<string, string> environment, Action<DBusError> onFailure,
        CancellationToken kill);
}
