using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>The life of a lane, as the broker shows it to each end. It only moves forward, until the slot is released.</summary>
internal enum LaneState : uint
{
    Free = 0,

    /// <summary>Each end is to bring the memfd that it will write.</summary>
    Invited,

    /// <summary>Both have. Each is to fetch and map the other's, and say that it is ready.</summary>
    Joined,
    Open,

    /// <summary>The broker is reading the final tails, which takes it a moment.</summary>
    Closing,
    Closed,
}

/// <summary>Replies have a ring of their own, so that a caller never waits behind messages that it has not read.</summary>
internal enum LaneTrack
{
    Messages = 0,
    Replies = 1,
}

[Flags]
internal enum LaneRights : uint
{
    None = 0,
    Send = 1,
    Receive = 2,
}

internal record struct LaneTails(uint Messages, uint Replies)
{
    /// <summary>No ring has these, since records take whole cache lines.</summary>
    public static LaneTails Undecided => new(1, 1);

    public readonly uint this[LaneTrack track] => track == LaneTrack.Messages ? Messages : Replies;

    /// <summary>Makes these the final tails, unless the other side was first. Returns those that are.</summary>
    public readonly LaneTails ProposeAs(ref LaneTails final)
    {
        ulong undecided = Unsafe.BitCast<LaneTails, ulong>(Undecided);
        ulong found = Interlocked.CompareExchange(
            ref Unsafe.As<LaneTails, ulong>(ref final), Unsafe.BitCast<LaneTails, ulong>(this), undecided);
        return found == undecided ? this : Unsafe.BitCast<ulong, LaneTails>(found);
    }
}

/// <summary>What the broker tells one end about a lane, in that end's own channel.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal struct LaneSlot
{
    public LaneState State;
    public LaneRights Rights;
    public ConnectionId Peer;

    /// <summary>Once closed: exactly the records before these positions count as sent.</summary>
    public LaneTails OwnFinalTails;
    public LaneTails PeerFinalTails;

    /// <summary>Replies to calls on this lane that came through the broker, and wait there.</summary>
    public uint HeldReplies;

    /// <summary>Not 0 once the peer has disconnected.</summary>
    public uint PeerIsGone;
}

/// <summary>One end's words about one track. Positions count bytes, and wrap at 2^32.</summary>
[StructLayout(LayoutKind.Explicit, Size = 256)]
internal struct TrackHeader
{
    /// <summary>Of the ring that it writes. This is also the futex on which the peer sleeps.</summary>
    [FieldOffset(0)] public uint Tail;

    /// <summary>Of the ring that it reads.</summary>
    [FieldOffset(64)] public uint Head;

    /// <summary>Raised each time that it goes to sleep on the peer's tail.</summary>
    [FieldOffset(128)] public uint Sleeps;

    /// <summary>All that it has sent on the track. Only statistics use this, and the peer never reads its cache line.</summary>
    [FieldOffset(192)] public Volume Sent;
}

internal enum LaneRecordKind : ushort
{
    /// <summary>Fills the rest of the ring, since a record never wraps.</summary>
    Skip = 1,
    Plain,
    Call,
    Reply,
}

/// <summary>The start of a message in a ring. Its payload follows. It names no sender: that comes from the grant.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct LaneRecord
{
    public const int Length = 40;

    public LaneRecordKind Kind;

    /// <summary>0 if it was addressed by ID; otherwise which of the receiver's names, from 1.</summary>
    public ushort NameNumber;
    public uint PayloadLength;

    /// <summary>CLOCK_MONOTONIC during the send, by which a receiver merges its lanes and its offers.</summary>
    public ulong Stamp;
    public PayloadType PayloadType;
    public ulong Cookie;
    public ulong DeadlineOrReplyCookie;
}

/// <summary>What the address of <see cref="Operation.AbandonLaneCall"/> points to.</summary>
internal readonly record struct AbandonedLaneCall(ulong Slot, ulong Cookie);

/// <summary>Where things lie in the memfd that one end of a lane writes, and where the slots lie in a channel.</summary>
internal static class LaneLayout
{
    public const int Slots = 8;
    public const int HeaderSize = 4096;
    public const int RingSize = 64 * 1024;
    public const int Size = HeaderSize + (2 * RingSize);
    public const int LargestPayload = 4096;
    public const int OpenCalls = 128;

    /// <summary>A consumer's published head lags by less than this.</summary>
    public const uint PublishHeadEvery = RingSize / 8;

    /// <summary>The type of an empty reply that says that the callee dropped the call: "KdbusDrp".</summary>
    public static PayloadType DroppedCall => new(0x4B64627573447270);

    public static int SlotAt(int slot) => 1024 + (slot * 64);

    public static int HeaderAt(LaneTrack track) => (int)track * 256;

    public static int RecordAt(LaneTrack track, uint position) =>
        HeaderSize + ((int)track * RingSize) + (int)(position % RingSize);

    /// <summary>Whole cache lines, so that the two ends never work on the same one.</summary>
    public static uint RecordSize(uint payloadLength) => (LaneRecord.Length + payloadLength + 63) & ~63u;
}
