using System.Text;
using Kdbus.Core.State;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The driver's methods about the bus as a whole.</summary>
internal static class BusMethods
{
    /// <summary>
    /// Answers Hello. A native peer is connected already, and calls this only if it wants to be treated as D-Bus peers are.
    /// </summary>
    public static DBusError? Hello(DriverCall call)
    {
        Connection caller = call.Caller;
        if (caller.Semantics.HasSaidHello)
            return DBusErrors.Named("Failed", "Already handled an Hello message");
        caller.Semantics = caller.Semantics.AfterHello();
        caller.Inbox.StopCountingMessages();
        call.Return(caller.UniqueName);
        if (caller.Semantics.IsAnnouncedAfterHello)
            call.Driver.NameSignals.AnnounceArrival(caller);
        else
            call.Driver.Sender.Signal(caller, "NameAcquired"u8, caller.UniqueName);
        return null;
    }

    public static DBusError? ReloadConfig(DriverCall call) => call.Driver.ReloadWaiters.Add(call.Pending);

    public static DBusError? GetMachineId(DriverCall call) =>
        call.Driver.MachineId is string id
            ? call.Return(Encoding.ASCII.GetBytes(id))
            : DBusErrors.Named("FileNotFound", "Neither /var/lib/dbus/machine-id nor /etc/machine-id holds a machine ID");
}
