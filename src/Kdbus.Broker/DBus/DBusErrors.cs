using Kdbus.Core.State;

namespace Kdbus.Broker.DBus;

/// <summary>The errors that the bus gives, under dbus-daemon's names.</summary>
internal static class DBusErrors
{
    public const string LimitsExceededName = "org.freedesktop.DBus.Error.LimitsExceeded";

    public static DBusError AccessDenied(string text) => Named("AccessDenied", text);

    public static DBusError InvalidArgs(string text) => Named("InvalidArgs", text);

    public static DBusError LimitsExceeded(string text) => new(LimitsExceededName, text);

    public static DBusError Named(string name, string text) => new($"org.freedesktop.DBus.Error.{name}", text);

    public static DBusError ServiceUnknown(string name) =>
        Named("ServiceUnknown", $"The name {name} was not provided by any .service files");

    /// <summary>
    /// Returns the error for a message that could not be delivered, or for a call that ended without its reply.
    /// </summary>
    public static DBusError Of(Refusal refusal, Excess excess = default) => refusal switch
    {
        Refusal.TimedOut => Named("NoReply", "Message did not receive a reply (timeout by message bus)"),
        Refusal.CalleeGone => Named("NoReply", "Message recipient disconnected from message bus without replying"),
        _ => Named(
            refusal.ToErrno() switch
            {
                Errno.EPERM => "AccessDenied",
                Errno.ECOMM or Errno.EREMOTEIO => "NotSupported",
                Errno.ENOBUFS or Errno.EXFULL or Errno.EMFILE or Errno.EMLINK or Errno.E2BIG => "LimitsExceeded",
                Errno.ENOMEM => "NoMemory",
                _ => "Failed",
            },
            $"Rejected: {excess.For(refusal).Explain()}"),
    };
}
