using System.Numerics;

namespace Kdbus.Protocol.Native;

/// <summary>Where a payload lies in its sender's arena. It takes the payload's place in a lane's record.</summary>
/// <param name="Offset">The start, counted from that of the arena.</param>
/// <param name="Length">The number of bytes.</param>
/// <param name="Ticket">What the receiver writes to <see cref="ArenaLayout.ReturnedAt"/> when it is done with them.</param>
internal readonly record struct ArenaBuffer(uint Offset, uint Length, uint Ticket)
{
    public const int Size = 12;

    public long End => (long)Offset + Length;
}

/// <summary>The arena of a lane's end: memory behind its rings, for payloads that are too large for them.</summary>
internal static class ArenaLayout
{
    public const int Start = LaneLayout.Size;

    /// <summary>The unit in which a <see cref="LaneSlot"/> gives sizes.</summary>
    public const int Unit = 1 << 20;
    public const int MinSize = 4 * Unit;
    public const int MaxSize = 256 * Unit;

    /// <summary>How many buffers can be in use. No two of them have the same remainder of their tickets by this.</summary>
    public const int Buffers = 128;

    /// <summary>Returns where, in its own memfd, a receiver writes the ticket of a buffer that it returns.</summary>
    public static int ReturnedAt(uint ticket) => 1024 + ((int)(ticket % Buffers) * sizeof(uint));

    /// <summary>Returns the size of an arena that has room for several payloads of this length, as far as that can be.</summary>
    public static int SizeFor(long length) =>
        (int)BitOperations.RoundUpToPowerOf2((uint)Math.Clamp(4 * length, MinSize, MaxSize));
}
