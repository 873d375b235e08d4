using System.Runtime.InteropServices;

namespace Kdbus.Benchmark.Harness;

/// <summary>
/// Writes and checks numbered payloads, whose size is a multiple of 8. Each 64-bit word holds the payload's number and size, so a
/// payload that is stale, cut short or out of order fails the check. A sender and its receiver have one instance each.
/// </summary>
internal sealed class PayloadPattern(uint lastNumber = 0)
{
    public const int SmallSize = 64;
    public const int MaxSize = 16 << 20;

    // Asks for an echo, on transports that have no calls of their own. The size is below this bit, and the number above it.
    private const ulong EchoBit = 1UL << 31;

    private uint _number = lastNumber;
    private ulong _lastWritten;

    public static bool WantsEcho(ReadOnlySpan<byte> payload) => (MemoryMarshal.Read<ulong>(payload) & EchoBit) != 0;

    /// <summary>Reads the size of a payload from its first 8 bytes.</summary>
    public static int SizeOf(ReadOnlySpan<byte> start) => (int)(MemoryMarshal.Read<ulong>(start) & (EchoBit - 1));

    public void WriteNext(Span<byte> payload, bool wantsEcho = false)
    {
        _lastWritten = NextWord(payload.Length, wantsEcho);
        MemoryMarshal.Cast<byte, ulong>(payload).Fill(_lastWritten);
    }

    /// <summary>In the receiver: throws unless this is the sender's next payload.</summary>
    public void CheckNext(ReadOnlySpan<byte> payload) =>
        Check(payload, NextWord(payload.Length, payload.Length >= sizeof(ulong) && WantsEcho(payload)));

    /// <summary>In the sender: throws unless this is a copy of the payload that was written last.</summary>
    public void CheckEcho(ReadOnlySpan<byte> payload) => Check(payload, _lastWritten);

    /// <summary>In the sender: throws unless this is the start of the payload that was written last.</summary>
    public void CheckStart(ReadOnlySpan<byte> start)
    {
        if (start.Length != SmallSize || MemoryMarshal.Cast<byte, ulong>(start).ContainsAnyExcept(_lastWritten))
            throw new IOException($"The answer to message {_number} is not the start of what was sent.");
    }

    private ulong NextWord(int size, bool wantsEcho) => (ulong)++_number << 32 | (wantsEcho ? EchoBit : 0) | (uint)size;

    private void Check(ReadOnlySpan<byte> payload, ulong word)
    {
        if (payload.Length < sizeof(ulong)
            || payload.Length != SizeOf(payload)
            || MemoryMarshal.Cast<byte, ulong>(payload).ContainsAnyExcept(word))
        {
            throw new IOException($"The {payload.Length} bytes of message {_number} are not what was sent.");
        }
    }
}
