using Kdbus.Broker.DBus;
using Kdbus.Core.State;

namespace Kdbus.Cli.Daemon;

/// <summary>What services get from the daemon, whatever a reload changes.</summary>
internal sealed record LaunchSite(
    EventLoop Loop, IReadOnlyDictionary<string, string> Environment, DescriptorLimit Limit, string Address, string? BusType);

/// <summary>Decides how, as whom and with what environment the program of a service runs.</summary>
internal sealed class ServiceLauncher(LaunchSite site, bool isSystemBus, string? helper) : IServiceLauncher
{
    public void Launch(
        ServiceFile service, IReadOnlyDictionary<string, string> environment, Action<DBusError> onFailure, CancellationToken kill)
    {
        if (service.Command.Count == 0 || (helper is not null && service.User is null))
        {
            DBusError error = SpawnErrors.OfMissingEntry(service, service.Command.Count == 0 ? "Exec" : "User");
            site.Loop.Post(() => onFailure(error));
            return;
        }

        bool usesHelper = helper is not null && CurrentProcess.EffectiveUserId != 0;
        string? user = isSystemBus && !usesHelper ? service.User : null;
        string[] command = ServiceStarter.Wrap(usesHelper ? [helper!, service.Name] : service.Command, user, site.Limit);

        // Another user's program learns nothing of our environment.
        Dictionary<string, string> variables = user is null ? new(site.Environment) : [];
        foreach ((string name, string value) in environment)
            variables[name] = value;
        AddBusVariables(variables);

        BackgroundJob.Run(
            site.Loop, "kdbus spawn", () => ServiceProcess.Start(command, variables),
            process => process.Watch(site.Loop, OnExit, kill), cause => onFailure(SpawnErrors.OfFailedFork(cause)));

        void OnExit(ExitStatus status, string report)
        {
            if (SpawnErrors.OfExit(service, status, report, usesHelper) is DBusError error)
                onFailure(error);
        }
    }

    private void AddBusVariables(Dictionary<string, string> variables)
    {
        variables["DBUS_STARTER_ADDRESS"] = site.Address;
        variables.Remove("DBUS_STARTER_BUS_TYPE");
        if (site.BusType is not ("session" or "system"))
            return;
        variables["DBUS_STARTER_BUS_TYPE"] = site.BusType;
        variables[site.BusType == "session" ? "DBUS_SESSION_BUS_ADDRESS" : "DBUS_SYSTEM_BUS_ADDRESS"] = site.Address;
    }
}
