using System.Numerics;
using System.Runtime.InteropServices;

namespace Kdbus.Protocol;

/// <summary>Bloom filters and masks that agree bit for bit with those of systemd's sd-bus.</summary>
internal static class BloomFilter
{
    private const int KeyCount = 8;

    private static ReadOnlySpan<byte> Keys =>
    [
        0xB9, 0x66, 0x0B, 0xF0, 0x46, 0x70, 0x47, 0xC1, 0x88, 0x75, 0xC4, 0x9C, 0x54, 0xB9, 0xBD, 0x15,
        0xAA, 0xA1, 0x54, 0xA2, 0xE0, 0x71, 0x4B, 0x39, 0xBF, 0xE1, 0xDD, 0x2E, 0x9F, 0xC5, 0x4A, 0x3B,
        0x63, 0xFD, 0xAE, 0xBE, 0xCD, 0x82, 0x48, 0x12, 0xA1, 0x6E, 0x41, 0x26, 0xCB, 0xFA, 0xA0, 0xC8,
        0x23, 0xBE, 0x45, 0x29, 0x32, 0xD2, 0x46, 0x2D, 0x82, 0x03, 0x52, 0x28, 0xFE, 0x37, 0x17, 0xF5,
        0x56, 0x3B, 0xBF, 0xEE, 0x5A, 0x4F, 0x43, 0x39, 0xAF, 0xAA, 0x94, 0x08, 0xDF, 0xF0, 0xFC, 0x10,
        0x31, 0x80, 0xC8, 0x73, 0xC7, 0xEA, 0x46, 0xD3, 0xAA, 0x25, 0x75, 0x0F, 0x9E, 0x4C, 0x09, 0x29,
        0x7D, 0xF7, 0x18, 0x4B, 0x7B, 0xA4, 0x44, 0xD5, 0x85, 0x3C, 0x06, 0xE0, 0x65, 0x53, 0x96, 0x6D,
        0xF2, 0x77, 0xE9, 0x6F, 0x93, 0xB5, 0x4E, 0x71, 0x9A, 0x0C, 0x34, 0x88, 0x39, 0x25, 0xBF, 0x35,
    ];

    /// <summary>
    /// Sets the bits of one string in a filter. The eight keys give 64 bytes of hash. If a bus asks for more indexes than fit
    /// into those, which sd-bus refuses, only as many as fit are used.
    /// </summary>
    public static void Add(Span<byte> filter, ulong hashCount, ReadOnlySpan<byte> text)
    {
        Span<ulong> words = MemoryMarshal.Cast<byte, ulong>(filter);
        uint bits = (uint)filter.Length * 8;
        int indexLength = (BitOperations.Log2(bits) + 7) / 8;
        int indexes = (int)Math.Min(hashCount, (ulong)(KeyCount * sizeof(ulong) / indexLength));

        ulong hash = 0;
        for (int used = 0; indexes > 0; indexes--)
        {
            uint index = 0;
            for (int i = 0; i < indexLength; i++, used++, hash >>= 8)
            {
                if (used % sizeof(ulong) == 0)
                    hash = SipHash.Compute(Keys.Slice(used / sizeof(ulong) * SipHash.KeyLength, SipHash.KeyLength), text);
                index = (index << 8) | (byte)hash;
            }
            index &= bits - 1;
            words[(int)(index / 64)] |= 1UL << (int)(index % 64);
        }
    }

    /// <summary>Whether every bit of the mask is set in a filter of the same size.</summary>
    public static bool Covers(ReadOnlySpan<byte> filter, ReadOnlySpan<byte> mask)
    {
        ReadOnlySpan<ulong> present = MemoryMarshal.Cast<byte, ulong>(filter);
        ReadOnlySpan<ulong> wanted = MemoryMarshal.Cast<byte, ulong>(mask);
        for (int i = 0; i < wanted.Length; i++)
        {
            if ((wanted[i] & ~present[i]) != 0)
                return false;
        }
        return true;
    }
}
