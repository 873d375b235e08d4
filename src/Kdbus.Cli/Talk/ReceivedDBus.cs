using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>Reads the D-Bus message in a payload.</summary>
internal static class ReceivedDBus
{
    /// <summary>
    /// Between two pools the bus leaves a header as its sender wrote it, so all that the envelope knows is taken from there.
    /// </summary>
    /// <param name="message">The envelope and its payload.</param>
    /// <param name="fault">Why the result is null, as a clause.</param>
    public static DBusMessage? Read(Message message, out string? fault)
    {
        fault = message.PayloadType != PayloadType.DBus ? "its payload is of another type"
            : RawPayload.LengthOf(message) > DBusParser.LongestMessage ? "it is too long"
            : null;
        if (fault is not null)
            return null;
        ReadOnlySpan<byte> bytes = message.Payload;
        fault = DBusParser.Parse(bytes, out DBusFields fields, out int bodyStart)
            ?? (Suits(fields.Type, message) ? null : "its type does not suit the way it was sent");
        if (fault is not null)
            return null;

        Destination to = message.Destination;
        fields.Sender = DBusNames.NameOf(message.Sender);
        fields.Destination = to.Name is not null ? OsText.Encode(to.Name)
            : to.Id == ConnectionId.Broadcast ? []
            : DBusNames.NameOf(to.Id);
        fields.ReplySerial = (uint)message.ReplyCookie;
        fields.Serial = message.IsCall ? (uint)message.Cookie : fields.Serial;
        if (fields.Type == DBusMessageType.MethodCall)
            fields.Flags = message.IsCall ? fields.Flags & ~DBusFlags.NoReplyExpected : fields.Flags | DBusFlags.NoReplyExpected;
        var result = new DBusMessage();
        result.Set(fields, bytes[bodyStart..].ToArray());
        return result;
    }

    private static bool Suits(DBusMessageType type, Message message) => type switch
    {
        DBusMessageType.MethodCall =>
            message.IsCall ? message.Cookie is > 0 and <= uint.MaxValue : message.ReplyCookie == 0 && !message.IsSignal,
        DBusMessageType.MethodReturn or DBusMessageType.Error => message.ReplyCookie is > 0 and <= uint.MaxValue,
        DBusMessageType.Signal => !message.IsCall && message.ReplyCookie == 0,
        _ => false,
    };
}
