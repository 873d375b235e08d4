using Kdbus.Broker.Configuration;
using Kdbus.Broker.DBus;
using Kdbus.Broker.DBus.Activation;
using Kdbus.Broker.Loop;
using Kdbus.Core.State;

namespace Kdbus.Broker.Daemon;

/// <summary>What services get from the daemon. A reload changes none of it.</summary>
internal sealed record LaunchSettings(
    IReadOnlyDictionary<string, string> Environment, DescriptorLimit Limit, string Address, string? BusType);

/// <summary>Decides how, as whom and with what environment the program of a service runs, and keeps its process.</summary>
internal sealed class ServiceLauncher(EventLoop loop, Activations activations, LaunchSettings daemon) : IServiceLauncher
{
    // The processes that are being spawned or have not exited yet.
    private readonly Dictionary<StartAttempt, ServiceProcess> _processes = [];

    public DBusError? Launch(
        StartAttempt attempt, ServiceFile service, DBusSettings settings, IReadOnlyDictionary<string, string> environment)
    {
        string? helper = settings.ServiceHelper;
        if (service.Command.Count == 0 || (helper is not null && service.User is null))
            return SpawnErrors.OfMissingEntry(service, service.Command.Count == 0 ? "Exec" : "User");

        bool usesHelper = helper is not null && CurrentProcess.EffectiveUserId != 0;
        string? user = settings.IsSystemBus && !usesHelper ? service.User : null;
        string[] command = ServiceStarter.Wrap(usesHelper ? [helper!, service.Name] : service.Command, user, daemon.Limit);

        // Another user's program learns nothing of our environment.
        Dictionary<string, string> variables = user is null ? new(daemon.Environment) : [];
        foreach ((string name, string value) in environment)
            variables[name] = value;
        AddBusVariables(variables);

        var process = new ServiceProcess(loop, this, attempt, usesHelper);
        _processes.Add(attempt, process);
        process.Start(command, variables);
        return null;
    }

    public void Kill(StartAttempt attempt) => _processes.GetValueOrDefault(attempt)?.Kill();

    /// <summary>Forgets a process that has exited or could not be spawned, and reports its error if it has one.</summary>
    public void OnEnded(StartAttempt attempt, DBusError? error)
    {
        _processes.Remove(attempt);
        if (error is not null)
            activations.OnLaunchFailed(attempt, error);
    }

    private void AddBusVariables(Dictionary<string, string> variables)
    {
        variables["DBUS_STARTER_ADDRESS"] = daemon.Address;
        variables.Remove("DBUS_STARTER_BUS_TYPE");
        if (daemon.BusType is not ("session" or "system"))
            return;
        variables["DBUS_STARTER_BUS_TYPE"] = daemon.BusType;
        variables[daemon.BusType == "session" ? "DBUS_SESSION_BUS_ADDRESS" : "DBUS_SYSTEM_BUS_ADDRESS"] = daemon.Address;
    }
}
