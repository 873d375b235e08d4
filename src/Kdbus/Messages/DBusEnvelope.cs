using Kdbus.Protocol.DBus;

namespace Kdbus.Messages;

/// <summary>
/// Checks a received D-Bus message against its envelope. Between two pools the bus leaves a header as its sender wrote it, so
/// only the envelope can be trusted.
/// </summary>
internal static class DBusEnvelope
{
    public const int RoomForNames = 2 * DBusNames.MaxUniqueNameLength;

    /// <summary>
    /// Whether the payload is too long for D-Bus. It neither maps nor joins the parts, which a peer can make as large as it
    /// likes.
    /// </summary>
    public static bool IsTooLong(in Message message) => message.PayloadLength > DBusParser.MaxMessageLength;

    /// <summary>
    /// Parses the payload. Returns null if it is a valid message that suits its envelope, and otherwise the reason, as a clause.
    /// </summary>
    public static string? Parse(Message message, ReadOnlySpan<byte> payload, out DBusFields fields, out int bodyStart) =>
        DBusParser.Parse(payload, out fields, out bodyStart)
        ?? (DBusEnvelopeRule.Suits(fields.Type, message.Lease.Header)
            ? null
            : "its type does not suit the way in which it was sent");

    /// <summary>Returns the fields with sender, destination, serials and flags corrected from the envelope.</summary>
    public static DBusFields Correct(DBusFields fields, Lease lease, Span<byte> roomForNames)
    {
        MessageHeader envelope = lease.Header;
        fields.Sender = DBusNames.Format(envelope.Source, roomForNames[..DBusNames.MaxUniqueNameLength]);
        fields.Destination = envelope.IsBroadcast ? []
            : ItemReader.TryFind(lease.Items, ItemType.DestinationName, out Item name) ? name.Text
            : DBusNames.Format(envelope.Destination, roomForNames[DBusNames.MaxUniqueNameLength..]);
        DBusEnvelopeRule.Align(ref fields, envelope);
        return fields;
    }
}
