using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>
/// The start of a link: the memfd that a publisher shares with one subscriber, which holds that subscriber's queue. Both can
/// write all of it, so each copies and checks what it reads. Positions count the queue's entries from 0.
/// </summary>
[StructLayout(LayoutKind.Explicit, Size = Length)]
internal struct LinkHeader
{
    public const int Length = 512;

    private const int EntrySize = 64;

    /// <summary>The position of the next entry. The publisher advances it before it stamps that entry.</summary>
    [FieldOffset(0)] public ulong Tail;

    /// <summary>The samples that the publisher has left out because the queue was full.</summary>
    [FieldOffset(8)] public ulong Skipped;

    /// <summary>
    /// The position of the oldest entry. It moves by compare-and-swap: the subscriber takes the entry, or the publisher drops it.
    /// </summary>
    [FieldOffset(128)] public ulong Head;

    /// <summary>The stamps of the samples that the subscriber holds, or 0. It writes one before it moves the head.</summary>
    [FieldOffset(136)] public HeldStamps Held;

    [FieldOffset(256)] public LinkSleepers Subscriber;
    [FieldOffset(384)] public LinkSleepers Publisher;

    /// <summary>
    /// Returns the number of entries. It exceeds the depth, since the oldest is dropped after the newest is in.
    /// </summary>
    public static int CapacityFor(int depth) => (int)BitOperations.RoundUpToPowerOf2((uint)depth + 1);

    public static long SizeFor(int depth) => Length + ((long)CapacityFor(depth) * EntrySize);

    public static long EntryAt(ulong position, int capacity) => Length + ((long)(position & (uint)(capacity - 1)) * EntrySize);
}

[InlineArray(StreamShape.HeldSamples)]
internal struct HeldStamps
{
    private ulong _first;
}

/// <summary>How one end of a link asks to be woken. It sets a flag, and the other end clears the flag when it wakes it.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct LinkSleepers
{
    /// <summary>The futex word. The other end increments it before it wakes it.</summary>
    public uint WakeSequence;
    public uint WantsFutex;
    public uint WantsBell;
}

/// <summary>One sample in a link's queue.</summary>
[StructLayout(LayoutKind.Sequential)]
internal struct LinkEntry
{
    /// <summary>The entry's position plus 1. It is written last.</summary>
    public ulong Stamp;
    public ulong Number;
    public int Buffer;
    public int Length;
}
