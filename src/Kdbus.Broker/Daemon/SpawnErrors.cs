using Kdbus.Broker.Configuration;
using Kdbus.Core.State;
using static Kdbus.Broker.DBus.DBusErrors;

namespace Kdbus.Broker.Daemon;

/// <summary>The errors by which dbus-daemon tells callers that a service did not start.</summary>
internal static class SpawnErrors
{
    public static DBusError OfMissingEntry(ServiceFile service, string key) =>
        Named("Spawn.FileInvalid", $"Cannot start {service.Name}: {service.Path} has no {key}=");

    public static DBusError OfFailedFork(string cause) => Named("Spawn.ForkFailed", cause);

    /// <summary>
    /// Returns the error for a program that has exited. Code 0 gives null, as it may have left a child that will take the
    /// name.
    /// </summary>
    public static DBusError? OfExit(string name, ExitStatus status, string report, bool isHelper)
    {
        if (report.Length > 0)
            return Named(status.Code == ServiceStarter.SetupFailed ? "Spawn.FailedToSetup" : "Spawn.ExecFailed", report);
        if (status.Signal != UnixSignal.None)
            return Named("Spawn.ChildSignaled", $"Process {name} received signal {(int)status.Signal}");
        return status.Code == 0 ? null
            : (isHelper ? OfHelper(status.Code) : null)
                ?? Named("Spawn.ChildExited", $"Process {name} exited with status {status.Code}");
    }

    /// <summary>Translates the exit codes of dbus-daemon-launch-helper.</summary>
    private static DBusError? OfHelper(int code) => code switch
    {
        2 => Named("NoMemory", "The service helper ran out of memory"),
        3 => Named("Spawn.ConfigInvalid", "The service helper found the bus configuration invalid"),
        4 => Named("Spawn.FailedToSetup", "The service helper could not set up the process"),
        5 => Named("Spawn.ServiceNotValid", "The service helper found the name invalid"),
        6 => Named("Spawn.ServiceNotFound", "The service helper found no service file for the name"),
        7 => Named("Spawn.PermissionsInvalid", "The service helper is not installed with the permissions that it needs"),
        8 => Named("Spawn.FileInvalid", "The service helper found the service file invalid"),
        9 => Named("Spawn.ExecFailed", "The service helper could not execute the program"),
        10 => Named("InvalidArgs", "The service helper was given invalid arguments"),
        11 => Named("Spawn.ChildSignaled", "The program that the service helper started was ended by a signal"),
        _ => null,
    };
}
