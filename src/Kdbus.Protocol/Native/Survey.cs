using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>How a peer reaches the bus.</summary>
internal enum PeerTransport : uint
{
    /// <summary>It is part of the broker, as the activator of a service file is.</summary>
    Broker = 0,
    Native,
    Ioctl,
    DBus,
}

[Flags]
internal enum SurveyFlags : uint
{
    None = 0,

    /// <summary>A privileged proxy chose the credentials that its metadata shows.</summary>
    FakedIdentity = 1 << 0,

    /// <summary>The connection has left, and is still listed because it was denied something.</summary>
    HasLeft = 1 << 1,
}

/// <summary>A count of messages and of their payload bytes. Both wrap.</summary>
internal record struct TrafficCounts(ulong Messages, ulong Bytes)
{
    public static TrafficCounts operator +(TrafficCounts left, TrafficCounts right) =>
        new(left.Messages + right.Messages, left.Bytes + right.Bytes);
}

/// <summary>What a connection has sent through the bus, and how many of its sends and name requests policy has denied.</summary>
internal record struct ActivityCounts(TrafficCounts Sent, ulong Denied)
{
    public static ActivityCounts operator +(ActivityCounts left, ActivityCounts right) =>
        new(left.Sent + right.Sent, left.Denied + right.Denied);
}

/// <summary>
/// What a receiver has not read yet, memfds included, and how full the fullest share of its quota is, from 0 to 100 percent.
/// </summary>
internal readonly record struct QueueUse(ulong Messages, ulong Bytes, ulong Percent)
{
    public QueueUse Plus(QueueUse other) => new(Messages + other.Messages, Bytes + other.Bytes, Math.Max(Percent, other.Percent));
}

/// <summary>
/// Statistics on the open lanes of a client. Only their number is known to the broker; clients report the rest themselves.
/// </summary>
internal readonly record struct LaneUse(ulong Open, TrafficCounts Sent, ulong UnreadBytes, ulong Percent);

/// <summary>The start of the result of <see cref="Command.Survey"/>. Records follow.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct SurveyHeader
{
    public const int MaxPeers = 256;

    /// <summary>The ID at which the next page starts, or <see cref="ConnectionId.None"/> on the last page.</summary>
    public ConnectionId Next;

    /// <summary>0 if the caller may not see statistics, which are then all 0.</summary>
    public ulong HasStatistics;

    /// <summary>The totals of all connections that the bus has ever had.</summary>
    public ActivityCounts Total;
}

/// <summary>One connection. The fields from <see cref="User"/> on are statistics.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct SurveyRecord
{
    public ConnectionId Id;
    public HelloFlags HelloFlags;
    public PeerTransport Transport;
    public SurveyFlags Flags;

    /// <summary>The effective user ID that policy uses for the connection.</summary>
    public ulong User;
    public ActivityCounts Activity;
    public ulong Dropped;
    public QueueUse Queue;
    public LaneUse Lanes;
}
