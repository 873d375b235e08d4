using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>
/// The word by which a receiver and the broker agree on who gets each record of a lane whose messages may move. It holds the
/// receiver's exact head, and the names whose unread messages the broker has taken. Each side changes its half by one atomic
/// addition, which also reads the other half. So neither can make the other wait or try again.
/// </summary>
[StructLayout(LayoutKind.Sequential)]
internal struct LaneProgress
{
    // The head is the upper half, so that it wraps without a carry.
    private ulong _word;

    public uint Head => (uint)(Volatile.Read(ref _word) >> 32);

    public LaneNameSet MovedNames => new((uint)Volatile.Read(ref _word));

    /// <summary>For the receiver: passes a record. The record is the receiver's unless its name is in the result.</summary>
    public LaneNameSet Advance(uint recordSize) => new((uint)Interlocked.Add(ref _word, (ulong)recordSize << 32));

    /// <summary>For the broker, once for each name: takes the records for that name from the returned position on.</summary>
    public uint BeginMove(int nameNumber) => (uint)(Interlocked.Add(ref _word, LaneNameSet.Of(nameNumber).Bits) >> 32);
}
