using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.TestPeer;

/// <summary>
/// The start of every payload in a run; the rest is filler that follows from it. <c>RelayTo</c> asks the receiver to send a
/// message of its own to that peer, to which the sender has just sent <c>Cause</c>.
/// </summary>
public record struct LaneNote(ulong Id, int Size, bool HasDescriptor = false, ConnectionId RelayTo = default, ulong Cause = 0)
{
    public static int Length => Unsafe.SizeOf<LaneNote>();

    /// <summary>Throws unless the payload is whole.</summary>
    public static LaneNote Read(ReadOnlySpan<byte> payload)
    {
        var note = MemoryMarshal.Read<LaneNote>(payload);
        return payload.Length == note.Size && !payload[Length..].ContainsAnyExcept((byte)note.Id)
            ? note
            : throw new InvalidDataException($"Message {note.Id:x} arrived damaged.");
    }

    public readonly byte[] ToPayload()
    {
        byte[] payload = new byte[Size];
        Array.Fill(payload, (byte)Id);
        MemoryMarshal.Write(payload, in this);
        return payload;
    }
}
