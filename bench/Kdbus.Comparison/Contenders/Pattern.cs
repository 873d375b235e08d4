using System.Runtime.InteropServices;

namespace Kdbus.Comparison.Contenders;

/// <summary>
/// Writes and checks payloads, whose size is a multiple of 8. Each word holds the number of the call and the size, so a payload
/// that is stale, cut short or out of order fails the check.
/// </summary>
internal sealed class Pattern
{
    public const int MaxSize = 16 << 20;

    private uint _call;

    public void WriteRequest(Span<byte> payload)
    {
        _call++;
        MemoryMarshal.Cast<byte, ulong>(payload).Fill(Word(payload.Length));
    }

    public void CheckRequest(ReadOnlySpan<byte> payload)
    {
        _call++;
        CheckReply(payload);
    }

    public void CheckReply(ReadOnlySpan<byte> payload)
    {
        if (payload.Length < sizeof(ulong) || MemoryMarshal.Cast<byte, ulong>(payload).ContainsAnyExcept(Word(payload.Length)))
            throw new IOException($"The {payload.Length} bytes of call {_call} are not what was sent.");
    }

    private ulong Word(int size) => (ulong)_call << 32 | (uint)size;
}
