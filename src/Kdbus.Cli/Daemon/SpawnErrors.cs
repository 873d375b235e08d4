using Kdbus.Broker.DBus;

namespace Kdbus.Cli.Daemon;

/// <summary>The errors by which dbus-daemon tells callers that a service did not start.</summary>
internal static class SpawnErrors
{
    public static DBusError OfMissingEntry(ServiceFile service, string key) =>
        Error("Spawn.FileInvalid", $"Cannot start {service.Name}: {service.Path} has no {key}=");

    public static DBusError OfFailedFork(string cause) => Error("Spawn.ForkFailed", cause);

    /// <summary>Null after code 0: the program may have left a child behind that will take the name.</summary>
    public static DBusError? OfExit(ServiceFile service, ExitStatus status, string report, bool isHelper)
    {
        if (report.Length > 0)
            return Error(status.Code == ServiceStarter.SetupFailed ? "Spawn.FailedToSetup" : "Spawn.ExecFailed", report);
        if (status.Signal != UnixSignal.None)
            return Error("Spawn.ChildSignaled", $"Process {service.Name} received signal {(int)status.Signal}");
        return status.Code == 0 ? null
            : (isHelper ? OfHelper(status.Code) : null)
                ?? Error("Spawn.ChildExited", $"Process {service.Name} exited with status {status.Code}");
    }

    /// <summary>The exit codes of dbus-daemon-launch-helper.</summary>
    private static DBusError? OfHelper(int code) => code switch
    {
        2 => Error("NoMemory", "The service helper ran out of memory"),
        3 => Error("Spawn.ConfigInvalid", "The service helper found the bus configuration invalid"),
        4 => Error("Spawn.FailedToSetup", "The service helper could not set up the process"),
        5 => Error("Spawn.ServiceNotValid", "The service helper found the name invalid"),
        6 => Error("Spawn.ServiceNotFound", "The service helper found no service file for the name"),
        7 => Error("Spawn.PermissionsInvalid", "The service helper is not installed with the permissions that it needs"),
        8 => Error("Spawn.FileInvalid", "The service helper found the service file invalid"),
        9 => Error("Spawn.ExecFailed", "The service helper could not execute the program"),
        10 => Error("InvalidArgs", "The service helper was given invalid arguments"),
        11 => Error("Spawn.ChildSignaled", "The program that the service helper started was ended by a signal"),
        _ => null,
    };

    private static DBusError Error(string name, string text) => new($"org.freedesktop.DBus.Error.{name}", text);
}
