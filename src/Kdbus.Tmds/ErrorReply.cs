using System.Text;

namespace Kdbus.Tmds;

/// <summary>An error reply that the stream makes up on behalf of the bus, with the name that a socket peer would get.</summary>
internal readonly record struct ErrorReply(string Name, string Text)
{
    public const string WhyNoDescriptors =
        "a connection made with KdbusConnectionOptions carries no descriptors unless PassDescriptors is set";

    public static ErrorReply NoDescriptors => new("NotSupported", $"The message has descriptors, but {WhyNoDescriptors}.");

    public static ErrorReply NoReply => new("NoReply", "The recipient left the bus, or did not start, without replying.");

    public static ErrorReply TooLong(ulong length) =>
        new("LimitsExceeded", $"The message has {length} bytes, over the limit of {DBusParser.MaxMessageLength}.");

    public static ErrorReply Invalid(string fault) => new("InconsistentMessage", $"The message is not valid D-Bus: {fault}.");

    public static bool IsLackOfRoom(Errno errno) => errno is Errno.ENOBUFS or Errno.EXFULL or Errno.EMFILE or Errno.EMLINK;

    public static ErrorReply Of(BusException failure) => new(
        failure.Errno switch
        {
            Errno.ESRCH or Errno.ENXIO => "ServiceUnknown",
            Errno.EADDRNOTAVAIL => "NameHasNoOwner",
            Errno.EPERM => "AccessDenied",
            Errno.EPIPE or Errno.ETIMEDOUT => "NoReply",
            Errno.ECOMM or Errno.EREMOTEIO => "NotSupported",
            Errno.ENOMEM => "NoMemory",
            Errno.E2BIG or Errno.EMSGSIZE => "LimitsExceeded",
            _ => IsLackOfRoom(failure.Errno) ? "LimitsExceeded" : "Failed",
        },
        failure.Message);

    /// <summary>Marshals the error as a whole message. If it goes to a peer, its envelope says who really sent it.</summary>
    public byte[] Encode(ulong callCookie)
    {
        var body = new DBusWriter();
        body.WriteText(Text);
        var message = new DBusMessage();
        message.Set(
            new DBusFields
            {
                Type = DBusMessageType.Error,
                Flags = DBusFlags.NoReplyExpected,
                Serial = uint.MaxValue,
                ReplySerial = (uint)Math.Min(callCookie, uint.MaxValue),
                ErrorName = Encoding.ASCII.GetBytes($"org.freedesktop.DBus.Error.{Name}"),
                Sender = DBusNames.Bus,
                Signature = "s"u8,
            },
            body.Written);
        return [.. message.Header.Span, .. message.Body.Span];
    }
}
