namespace Kdbus.Protocol.DBus;

/// <summary>
/// How a D-Bus message must agree with the kdbus message that carries it. Where they differ, the envelope wins.
/// </summary>
internal static class DBusEnvelopeRule
{
    /// <summary>
    /// The largest message that is copied as a vec, as in sd-bus. For a larger one, sealing a memfd is cheaper than taking that
    /// much room in a pool.
    /// </summary>
    public const int MaxVecSize = 512 * 1024;

    /// <summary>Returns the D-Bus type that policy and match rules assume for a payload that is not D-Bus.</summary>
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

    /// <summary>Overwrites the serial, the reply serial and the no-reply flag of a header with what the envelope says.</summary>
    public static void Align(ref DBusFields fields, in MessageHeader envelope)
    {
        fields.ReplySerial = envelope.IsReply ? (uint)envelope.DeadlineOrReplyCookie : 0;
        fields.Serial = envelope.IsCall ? (uint)envelope.Cookie : fields.Serial;
        if (fields.Type == DBusMessageType.MethodCall)
            fields.Flags = envelope.IsCall ? fields.Flags & ~DBusFlags.NoReplyExpected : fields.Flags | DBusFlags.NoReplyExpected;
    }
}
