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

    /// <summary>It has gone, and is remembered because it was denied something.</summary>
    HasLeft = 1 << 1,
}

/// <summary>Messages and their payload bytes. Both wrap.</summary>
internal record struct Volume(ulong Messages, ulong Bytes)
{
    public static Volume operator +(Volume left, Volume right) => new(left.Messages + right.Messages, left.Bytes + right.Bytes);
}

/// <summary>The sends of a connection that the bus took, and the sends and names that policy denied it.</summary>
internal record struct Tally(Volume Sent, ulong Denied)
{
    public static Tally operator +(Tally left, Tally right) => new(left.Sent + right.Sent, left.Denied + right.Denied);
}

/// <summary>What a receiver has yet to read, and how near its fullest share is to refusing more, from 0 to 100.</summary>
internal readonly record struct QueueUse(ulong Messages, ulong Bytes, ulong Percent);

/// <summary>The open lanes of a client. All but their number is what the clients say of themselves.</summary>
internal readonly record struct LaneUse(ulong Open, Volume Sent, ulong UnreadBytes, ulong Percent);

/// <summary>The start of the result of <see cref="Command.Survey"/>. Records follow.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct SurveyHeader
{
    public const int MaxPeers = 256;

    /// <summary>Where the next page starts; none after the last.</summary>
    public ConnectionId Next;

    /// <summary>0 if the asker may not see statistics, which are then all 0.</summary>
    public ulong HasStatistics;

    /// <summary>Of all connections that the bus has ever had.</summary>
    public Tally Total;
}

/// <summary>One connection. The fields from <see cref="User"/> on are statistics.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct SurveyRecord
{
    public ConnectionId Id;
    public HelloFlags HelloFlags;
    public PeerTransport Transport;
    public SurveyFlags Flags;

    /// <summary>The effective user by which policy judges it.</summary>
    public ulong User;
    public Tally Activity;
    public ulong Dropped;
    public QueueUse Queue;
    public LaneUse Lanes;
}
