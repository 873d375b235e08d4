using System.Runtime.InteropServices;

namespace Kdbus.Protocol;

/// <summary>The fixed part of a message, as sent and as it lies in a pool.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct MessageHeader
{
    public const int Length = 64;

    public ulong Size;
    public MessageFlags Flags;
    public long Priority;
    public ConnectionId Destination;
    public ConnectionId Source;
    public PayloadType PayloadType;
    public ulong Cookie;

    /// <summary>In a call, the deadline on CLOCK_MONOTONIC. Otherwise the cookie that is answered, or 0.</summary>
    public ulong DeadlineOrReplyCookie;

    public readonly bool IsCall => (Flags & MessageFlags.ExpectReply) != 0;

    public readonly bool IsSignal => (Flags & MessageFlags.Signal) != 0;

    public readonly bool IsReply => !IsCall && DeadlineOrReplyCookie != 0;

    public readonly bool IsBroadcast => Destination == ConnectionId.Broadcast;
}
