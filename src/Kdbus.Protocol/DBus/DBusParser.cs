namespace Kdbus.Protocol.DBus;

/// <summary>Checks a whole version-1 D-Bus message and finds its header fields. Nothing is copied or unmarshalled.</summary>
internal static class DBusParser
{
    /// <summary>How many bytes are needed to tell the length of a message.</summary>
    public const int PrefixLength = 16;

    public const int MaxMessageLength = 128 << 20;

    /// <summary>
    /// Returns the length that a message claims in its first <see cref="PrefixLength"/> bytes, or null if those are not the start
    /// of a message.
    /// </summary>
    public static long? Measure(ReadOnlySpan<byte> prefix)
    {
        if (prefix is not [(byte)'l' or (byte)'B', _, _, 1, ..])
            return null;
        var reader = new DBusReader(prefix, prefix[0] == 'B', 4);
        (long bodyLength, _, long fieldsLength) = (reader.ReadUInt32(), reader.ReadUInt32(), reader.ReadUInt32());
        return PrefixLength + Alignment.Pad8(fieldsLength) + bodyLength;
    }

    /// <summary>
    /// Checks a message and reads its header fields. Returns what is wrong with it, as a clause, or null if it is valid. Unknown
    /// fields are checked and then left out.
    /// </summary>
    public static string? Parse(ReadOnlySpan<byte> message, out DBusFields parsed, out int bodyStart)
    {
        parsed = default;
        bodyStart = 0;
        if (message.Length < PrefixLength || Measure(message) != message.Length)
            return "its byte order, version or length is wrong";

        var reader = new DBusReader(message, message[0] == 'B', 8);
        parsed = ReadHeader(message, ref reader);
        bodyStart = reader.Position;
        reader.CheckValues(parsed.Signature);
        if (reader.Position != message.Length)
            reader.Fail("its body is longer than its signature says");
        return reader.Fault ?? FindMissing(parsed);
    }

    /// <summary>
    /// If the start of a message ends inside an array of numbers in its body, returns where that array ends, and otherwise 0.
    /// <see cref="Parse"/> reads no byte between the end of <paramref name="start"/> and that position.
    /// </summary>
    public static int FindEndOfUncheckedBytes(ReadOnlySpan<byte> start, int messageLength)
    {
        if (start.Length < PrefixLength)
            return 0;
        var reader = new DBusReader(start, start[0] == 'B', 8) { MissingBytes = messageLength - start.Length };
        DBusFields fields = ReadHeader(start, ref reader);
        if (reader.Fault is not null)
            return 0;
        reader.CheckValues(fields.Signature);
        return reader.CutArrayEnd;
    }

    private static DBusFields ReadHeader(ReadOnlySpan<byte> message, scoped ref DBusReader reader)
    {
        DBusFields fields = default;
        (fields.IsBigEndian, fields.Type, fields.Flags) = (message[0] == 'B', (DBusMessageType)message[1], (DBusFlags)message[2]);
        fields.Serial = reader.ReadUInt32();
        int end = reader.BeginArray((byte)'(');
        for (int seen = 0; reader.IsBefore(end);)
            ReadField(ref reader, ref fields, ref seen);
        if (reader.Position != end)
            reader.Fail("a header field reaches past the header");

        reader.Align(8);
        return fields;
    }

    private static void ReadField(scoped ref DBusReader reader, scoped ref DBusFields fields, scoped ref int seen)
    {
        reader.Align(8);
        var field = (DBusField)reader.ReadByte();
        ReadOnlySpan<byte> signature = reader.ReadText((byte)'g');
        if (field > DBusField.UnixFds)
        {
            reader.CheckVariant(signature, depth: 2);
            return;
        }

        byte type = DBusMessage.TypeOf(field);
        if (field == DBusField.Invalid || signature is not [byte given] || given != type || (seen & (1 << (int)field)) != 0)
        {
            reader.Fail("a header field is invalid, repeated or of the wrong type");
            return;
        }
        seen |= 1 << (int)field;

        bool isValid = field switch
        {
            DBusField.Path =>
                DBusNames.IsPath(fields.Path = reader.ReadText()) && !fields.Path.SequenceEqual("/org/freedesktop/DBus/Local"u8),
            DBusField.Interface =>
                DBusNames.IsInterface(fields.Interface = reader.ReadText())
                && !fields.Interface.SequenceEqual("org.freedesktop.DBus.Local"u8),
            DBusField.Member => DBusNames.IsMember(fields.Member = reader.ReadText()),
            DBusField.ErrorName => DBusNames.IsInterface(fields.ErrorName = reader.ReadText()),
            DBusField.ReplySerial => (fields.ReplySerial = reader.ReadUInt32()) != 0,
            DBusField.Destination => DBusNames.IsBusName(fields.Destination = reader.ReadText()),
            DBusField.Sender => DBusNames.IsBusName(fields.Sender = reader.ReadText()),
            DBusField.Signature => DBusSignature.IsValid(fields.Signature = reader.ReadText(type)),
            _ => (fields.UnixFds = reader.ReadUInt32()) <= int.MaxValue,
        };
        if (!isValid)
            reader.Fail($"its {field} field is malformed or reserved");
    }

    private static string? FindMissing(in DBusFields fields) => fields switch
    {
        { Serial: 0 } => "its serial is 0",
        { Type: DBusMessageType.Invalid } => "its type is 0",
        { Type: DBusMessageType.MethodCall or DBusMessageType.Signal } and ({ Path: [] } or { Member: [] }) =>
            "it lacks a path or a member",
        { Type: DBusMessageType.Signal, Interface: [] } => "it is a signal without an interface",
        { Type: DBusMessageType.MethodReturn or DBusMessageType.Error, ReplySerial: 0 } => "it is a reply without a reply serial",
        { Type: DBusMessageType.Error, ErrorName: [] } => "it is an error without a name",
        _ => null,
    };
}
