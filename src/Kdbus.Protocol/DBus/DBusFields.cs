namespace Kdbus.Protocol.DBus;

internal enum DBusMessageType : byte
{
    Invalid = 0,
    MethodCall = 1,
    MethodReturn = 2,
    Error = 3,
    Signal = 4,
}

[Flags]
internal enum DBusFlags : byte
{
    None = 0,
    NoReplyExpected = 1,
    NoAutoStart = 2,
}

internal enum DBusField : byte
{
    Invalid = 0,
    Path = 1,
    Interface = 2,
    Member = 3,
    ErrorName = 4,
    ReplySerial = 5,
    Destination = 6,
    Sender = 7,
    Signature = 8,
    UnixFds = 9,
}

/// <summary>The header of a D-Bus message. A field that is absent is empty or 0.</summary>
internal ref struct DBusFields
{
    public bool IsBigEndian;
    public DBusMessageType Type;
    public DBusFlags Flags;
    public uint Serial;
    public uint ReplySerial;
    public uint UnixFds;
    public ReadOnlySpan<byte> Path;
    public ReadOnlySpan<byte> Interface;
    public ReadOnlySpan<byte> Member;
    public ReadOnlySpan<byte> ErrorName;
    public ReadOnlySpan<byte> Destination;
    public ReadOnlySpan<byte> Sender;
    public ReadOnlySpan<byte> Signature;
}
