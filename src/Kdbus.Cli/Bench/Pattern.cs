using System.Runtime.InteropServices;

namespace Kdbus.Cli.Bench;

/// <summary>
/// Numbered 64-byte payloads. The sender writes every byte and the receiver checks every byte, and so the order too.
/// </summary>
internal sealed class Pattern
{
    public const int Size = 64;

    // Set in a payload that is to be echoed, for transports that have no calls of their own.
    private const ulong EchoBit = 1UL << 63;

    private ulong _next;

    public static bool WantsEcho(ReadOnlySpan<byte> payload) => (MemoryMarshal.Read<ulong>(payload) & EchoBit) != 0;

    public static void CheckEcho(ReadOnlySpan<byte> sent, ReadOnlySpan<byte> echoed)
    {
        if (!sent.SequenceEqual(echoed))
            throw new IOException("The benchmark got a wrong reply");
    }

    public void WriteNext(Span<byte> payload, bool wantsEcho = false) =>
        MemoryMarshal.Cast<byte, ulong>(payload).Fill(_next++ | (wantsEcho ? EchoBit : 0));

    public void CheckNext(ReadOnlySpan<byte> payload)
    {
        if (payload.Length != Size
            || MemoryMarshal.Cast<byte, ulong>(payload).ContainsAnyExcept(_next++ | (WantsEcho(payload) ? EchoBit : 0)))
        {
            throw new IOException("The benchmark got a wrong message, or one out of order");
        }
    }
}
