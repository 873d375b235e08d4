using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>The state of a lane, as the broker shows it to each end. It only moves forward, until the slot is released.</summary>
internal enum LaneState : uint
{
    Free = 0,

    /// <summary>Each end must now send the broker the memfd that it will write.</summary>
    Invited,

    /// <summary>Both ends have sent their memfds. Each must now fetch and map the other's, and report that it is ready.</summary>
    Joined,
    Open,

    /// <summary>The broker is reading the final tails, which takes it a moment.</summary>
    Closing,
    Closed,
}

/// <summary>
/// The two rings in each direction of a lane. Replies have their own, so that a reply never waits behind messages that the caller
/// has not read.
/// </summary>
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

    /// <summary>The broker may move this end's messages, so this end keeps <see cref="TrackHeader.OldestRecord"/>.</summary>
    SendMovable = 4,

    /// <summary>The broker may move the peer's messages, so this end keeps <see cref="LaneSlot.Progress"/>.</summary>
    ReceiveMovable = 8,
}

/// <summary>A revision of the lane protocol. A lane follows the latest that the broker and both ends know.</summary>
internal enum LaneRevision : uint
{
    First = 0,

    /// <summary>Adds more slots, bells, parking, arenas, and calls that are given up without closing the lane.</summary>
    Second = 1,
}

internal record struct LaneTails(uint Messages, uint Replies)
{
    /// <summary>
    /// The value of final tails that are not fixed yet. No real tail has it, since records take whole cache lines.
    /// </summary>
    public static LaneTails Undecided => new(1, 1);

    public readonly uint this[LaneTrack track] => track == LaneTrack.Messages ? Messages : Replies;

    /// <summary>
    /// Stores these as the final tails, unless the other side has already stored some. Returns the tails that won.
    /// </summary>
    public readonly LaneTails ProposeAsFinal(ref LaneTails final)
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

    /// <summary>The final tails, once the lane is closed. Exactly the records before these positions count as sent.</summary>
    public LaneTails OwnFinalTails;
    public LaneTails PeerFinalTails;

    /// <summary>How many replies to calls on this lane came through the broker and are waiting there.</summary>
    public uint HeldReplies;

    /// <summary>Not 0 once the peer has disconnected.</summary>
    public uint PeerIsGone;

    public LaneRevision Revision;

    /// <summary>The sizes of the two arenas, in units of <see cref="ArenaLayout.Unit"/>. An end without one has 0.</summary>
    public ushort OwnArenaUnits;
    public ushort PeerArenaUnits;

    /// <summary>The peer's names that this end must not begin to use.</summary>
    public LaneNameSet WithdrawnPeerNames;

    /// <summary>This end's names that were withdrawn before the peer had used them. A record for one is invalid.</summary>
    public LaneNameSet WithdrawnOwnNames;

    public LaneProgress Progress;
}

/// <summary>The shared words that one end writes for one track. Positions count bytes, and wrap at 2^32.</summary>
[StructLayout(LayoutKind.Explicit, Size = 256)]
internal struct TrackHeader
{
    /// <summary>The tail of the ring that this end writes. It is also the futex on which the peer sleeps.</summary>
    [FieldOffset(0)] public uint Tail;

    /// <summary>The head of the ring that this end reads.</summary>
    [FieldOffset(64)] public uint Head;

    /// <summary>Incremented each time this end goes to sleep on the peer's tail.</summary>
    [FieldOffset(128)] public uint Sleeps;

    /// <summary>Incremented each time this end asks for the bell to be rung at the peer's next publication.</summary>
    [FieldOffset(132)] public uint BellRequests;

    /// <summary>Not 0 while this end does not look at the peer's messages, which must then go through the broker.</summary>
    [FieldOffset(136)] public uint IsParked;

    /// <summary>The position after the last <see cref="LaneRecordKind.Abandon"/> record that this end has published.</summary>
    [FieldOffset(140)] public uint AbandonEnd;

    /// <summary>The total that this end has sent on the track. Only statistics use it.</summary>
    [FieldOffset(192)] public TrafficCounts Sent;

    /// <summary>The peer's names that this end has sent to, or is about to. Only the broker reads it.</summary>
    [FieldOffset(208)] public LaneNameSet UsedNames;

    /// <summary>How many calls this end has open, counted from before each is published. Only the broker reads it.</summary>
    [FieldOffset(212)] public uint OpenCalls;

    /// <summary>The position of a record from which on this end has overwritten nothing. Only the broker reads it.</summary>
    [FieldOffset(216)] public uint OldestRecord;

    /// <summary>
    /// Not 0 from before this end reads the peer's <see cref="IsParked"/> or <see cref="AbandonEnd"/> until it has acted on that.
    /// </summary>
    [FieldOffset(248)] public uint IsWriting;

    /// <summary>Incremented each time this end turns to the broker with the reply to a call on the lane.</summary>
    [FieldOffset(252)] public uint Detours;
}

internal enum LaneRecordKind : byte
{
    /// <summary>Fills the rest of the ring, since a record never wraps.</summary>
    Skip = 1,
    Plain,
    Call,
    Reply,

    /// <summary>Not a message: says that the caller has given up its call with this cookie.</summary>
    Abandon,
}

/// <summary>Where the payload of a record lies.</summary>
internal enum PayloadPlace : byte
{
    InRing = 0,

    /// <summary>The bytes that follow the record are an <see cref="ArenaBuffer"/>.</summary>
    InArena = 1,
}

/// <summary>
/// The start of a message in a ring. Its payload follows. It names no sender: the broker told each end who its peer is.
/// </summary>
[StructLayout(LayoutKind.Sequential)]
internal struct LaneRecord
{
    public const int Length = 40;

    public LaneRecordKind Kind;
    public PayloadPlace Place;

    /// <summary>
    /// Which of the receiver's names the message was sent to, counted from 1. It is 0 if the message was addressed by ID.
    /// </summary>
    public ushort NameNumber;
    public uint PayloadLength;

    /// <summary>CLOCK_MONOTONIC during the send, by which a receiver merges its lanes and its offers.</summary>
    public ulong Stamp;
    public PayloadType PayloadType;
    public ulong Cookie;
    public ulong DeadlineOrReplyCookie;
}

/// <summary>
/// What the address of <see cref="Operation.AbandonLaneCall"/> or <see cref="Operation.RefuseLaneReply"/> points to.
/// </summary>
internal readonly record struct AbandonedLaneCall(ulong Slot, ulong Cookie);

/// <summary>The layout of the memfd that one end of a lane writes, and of the lane slots in a channel.</summary>
internal static class LaneLayout
{
    public const int Slots = 1024;

    /// <summary>The slots of the first revision. They lie in the channel's header, and the others at its end.</summary>
    public const int FirstRevisionSlots = 8;
    public const int HeaderSize = 4096;
    public const int RingSize = 64 * 1024;
    public const int Size = HeaderSize + (2 * RingSize);
    public const int MaxPayloadSize = 4096;
    public const int OpenCalls = 128;

    /// <summary>
    /// How many bytes a consumer reads before it publishes its head. The published head lags by less than this.
    /// </summary>
    public const uint PublishHeadEvery = RingSize / 8;

    /// <summary>The type of an empty reply that says that the callee dropped the call: "KdbusDrp".</summary>
    public static PayloadType DroppedCall => new(0x4B64627573447270);

    public static int SlotAt(int slot) => (slot < FirstRevisionSlots ? 1024 : ChannelLayout.LaneSlots) + (slot * 64);

    public static int HeaderAt(LaneTrack track) => (int)track * 256;

    public static int RecordAt(LaneTrack track, uint position) =>
        HeaderSize + ((int)track * RingSize) + (int)(position % RingSize);

    /// <summary>Returns the bytes from a position to the end of the ring.</summary>
    public static uint RestOfLap(uint position) => RingSize - (position % RingSize);

    /// <summary>Returns the bytes that the record at a position takes.</summary>
    public static uint SizeAt(uint position, in LaneRecord record) =>
        record.Kind == LaneRecordKind.Skip ? RestOfLap(position) : RecordSize(record.PayloadLength);

    /// <summary>
    /// Returns the size of a record, rounded up to whole cache lines so that the two ends never work on the same line.
    /// </summary>
    public static uint RecordSize(uint payloadLength) => (LaneRecord.Length + payloadLength + 63) & ~63u;
}
