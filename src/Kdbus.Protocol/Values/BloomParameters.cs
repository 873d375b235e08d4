using System.Text;
using Kdbus.Protocol;

namespace Kdbus;

/// <summary>The shape of the bloom filters on a bus, fixed when the bus is made.</summary>
/// <param name="Size">Bytes in a filter: a multiple of 8, from 8 to 4096.</param>
/// <param name="HashCount">Bits set for each string; at least 1.</param>
public readonly record struct BloomParameters(ulong Size, ulong HashCount)
{
    /// <summary>64 bytes and 8 hashes, as systemd chose.</summary>
    internal static BloomParameters Default => new(64, 8);

    internal bool HasValidSize => Size is > 0 and <= AbiLimits.BloomSize && Size % sizeof(ulong) == 0;

    /// <summary>Makes the filter, or mask, that has the bits of these strings set, hashed as systemd's sd-bus does.</summary>
    public byte[] Hash(params ReadOnlySpan<string> strings)
    {
        if (!HasValidSize)
            throw new InvalidOperationException($"A bloom filter cannot have {Size} bytes.");
        byte[] filter = new byte[Size];
        foreach (string text in strings)
            BloomFilter.Add(filter, HashCount, Encoding.UTF8.GetBytes(text));
        return filter;
    }
}
