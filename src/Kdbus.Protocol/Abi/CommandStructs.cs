using System.Runtime.InteropServices;

namespace Kdbus.Protocol;

// The fixed parts of the kdbus commands. Items follow each of them.

/// <summary>The start of every command, and the whole fixed part of the simple ones.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct CommandHeader
{
    /// <summary>Asks which flags a command takes, in place of running it.</summary>
    public const ulong NegotiateFlag = 1UL << 63;

    public ulong Size;
    public ulong Flags;
    public ulong ReturnFlags;
}

[StructLayout(LayoutKind.Sequential)]
internal struct HelloCommand
{
    public CommandHeader Header;
    public MetadataKinds SendMetadata;
    public MetadataKinds ReceiveMetadata;
    public NodeAccess BusFlags;
    public ConnectionId Id;
    public ulong PoolSize;
    public ulong Offset;
    public ulong ItemsSize;
    public BusUuid BusUuid;
}

[StructLayout(LayoutKind.Sequential)]
internal struct FreeCommand
{
    public CommandHeader Header;
    public ulong Offset;
}

[StructLayout(LayoutKind.Sequential)]
internal struct InfoCommand
{
    public CommandHeader Header;
    public ConnectionId Id;
    public MetadataKinds Metadata;
    public ulong Offset;
    public ulong InfoSize;
}

[StructLayout(LayoutKind.Sequential)]
internal struct ListCommand
{
    public CommandHeader Header;
    public ulong Offset;
    public ulong ListSize;
}

[StructLayout(LayoutKind.Sequential)]
internal struct SendCommand
{
    public const int ReplyOffset = 32;

    public CommandHeader Header;
    public ulong MessageAddress;
    public MessageInfo Reply;
}

[StructLayout(LayoutKind.Sequential)]
internal struct ReceiveCommand
{
    public CommandHeader Header;
    public long Priority;
    public ulong DroppedMessages;
    public MessageInfo Message;
}

[StructLayout(LayoutKind.Sequential)]
internal struct MatchCommand
{
    public CommandHeader Header;
    public ulong Cookie;
}

/// <summary>Where a message lies in the pool. Offset = pool size and size = 0 stand for no message.</summary>
internal record struct MessageInfo(ulong Offset, ulong Size, ReceiveReturnFlags ReturnFlags = ReceiveReturnFlags.None);

/// <summary>The start of a record in the results of LIST, CONN_INFO and BUS_CREATOR_INFO.</summary>
internal record struct InfoHeader(ulong Size, ConnectionId Id, ulong Flags);
