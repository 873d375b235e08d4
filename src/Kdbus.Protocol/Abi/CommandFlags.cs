namespace Kdbus.Protocol;

[Flags]
internal enum HelloFlags : ulong
{
    None = 0,
    AcceptDescriptors = 1 << 0,
    Activator = 1 << 1,
    PolicyHolder = 1 << 2,
    Monitor = 1 << 3,
}

[Flags]
internal enum ListFlags : ulong
{
    None = 0,
    Unique = 1 << 0,
    Names = 1 << 1,
    Activators = 1 << 2,
    Queued = 1 << 3,
}

[Flags]
internal enum SendFlags : ulong
{
    None = 0,
    SyncReply = 1 << 0,
}

[Flags]
internal enum MessageFlags : ulong
{
    None = 0,
    ExpectReply = 1 << 0,
    NoAutoStart = 1 << 1,
    Signal = 1 << 2,
}

[Flags]
internal enum ReceiveFlags : ulong
{
    None = 0,
    Peek = 1 << 0,
    Drop = 1 << 1,
    UsePriority = 1 << 2,
}

[Flags]
internal enum ReceiveReturnFlags : ulong
{
    None = 0,
    IncompleteDescriptors = 1 << 0,
    DroppedMessages = 1 << 1,
}

[Flags]
internal enum MatchFlags : ulong
{
    None = 0,
    Replace = 1 << 0,
}
