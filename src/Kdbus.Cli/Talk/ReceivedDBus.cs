using Kdbus.Messages;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>Reads the D-Bus message in a payload.</summary>
internal static class ReceivedDBus
{
    /// <summary>Returns a copy of the D-Bus message, with its header corrected from the envelope.</summary>
    /// <param name="message">The envelope and its payload.</param>
    /// <param name="fault">Why the result is null, as a clause.</param>
    public static DBusMessage? Read(Message message, out string? fault)
    {
        fault = message.PayloadType != PayloadType.DBus ? "its payload is of another type"
            : DBusEnvelope.IsTooLong(message)
                ? $"it has {message.PayloadLength} bytes, over the limit of {DBusParser.MaxMessageLength}"
            : null;
        if (fault is not null)
            return null;
        ReadOnlySpan<byte> bytes = message.Payload;
        fault = DBusEnvelope.Parse(message, bytes, out DBusFields parsed, out int bodyStart);
        if (fault is not null)
            return null;

        DBusFields fields = DBusEnvelope.Correct(parsed, message.Lease, stackalloc byte[DBusEnvelope.RoomForNames]);
        var result = new DBusMessage();
        result.Set(fields, bytes[bodyStart..].ToArray());
        return result;
    }
}
