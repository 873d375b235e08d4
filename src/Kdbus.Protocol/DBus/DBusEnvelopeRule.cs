namespace Kdbus.Protocol.DBus;

/// <summary>How a D-Bus message must agree with the kdbus message that carries it. The envelope is the truth.</summary>
internal static class DBusEnvelopeRule
{
    /// <summary>As in sd-bus. Above this, sealing a memfd costs less than the room in a pool is worth.</summary>
    public const int LargestVec = 512 * 1024;

    /// <summary>What a payload that is not D-Bus counts as, in policy and in match rules.</summary>
    public static DBusMessageType TypeOf(in MessageHeader envelope) => envelope.IsSignal ? DBusMessageType.Signal
        : envelope.IsReply ? DBusMessageType.MethodReturn
        : DBusMessageType.MethodCall;

    public static bool Suits(DBusMessageType type, in MessageHeader envelope) => type switch
    {
        DBusMessageType.MethodCall =>
            envelope.IsCall ? envelope.Cookie is > 0 and <= uint.MaxValue : !envelope.IsReply && !envelope.IsSignal,
        DBusMessageType.MethodReturn or DBusMessageType.Error =>
            envelope.IsReply && envelope.DeadlineOrReplyCookie <= uint.MaxValue,
        DBusMessageType.Signal => !envelope.IsCall && !envelope.IsReply,
        _ => false,
    };

    /// <summary>Takes from the envelope whether the message is a call, and which call it is or answers.</summary>
    public static void Align(ref DBusFields fields, in MessageHeader envelope)
    {
        fields.ReplySerial = envelope.IsReply ? (uint)envelope.DeadlineOrReplyCookie : 0;
        fields.Serial = envelope.IsCall ? (uint)envelope.Cookie : fields.Serial;
        if (fields.Type == DBusMessageType.MethodCall)
            fields.Flags = envelope.IsCall ? fields.Flags & ~DBusFlags.NoReplyExpected : fields.Flags | DBusFlags.NoReplyExpected;
    }
}
