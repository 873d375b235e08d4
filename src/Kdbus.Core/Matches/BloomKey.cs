using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Core.Matches;

/// <summary>
/// A bloom filter or mask of any size, folded onto the default 512 bits. A filter that covers a mask still does when both
/// are folded.
/// </summary>
[InlineArray(Words)]
internal struct BloomKey
{
    public const int Words = 8;
    public const int BitsPerWord = 64;

    private ulong _first;

    public void Add(ReadOnlySpan<byte> filter)
    {
        ReadOnlySpan<ulong> words = MemoryMarshal.Cast<byte, ulong>(filter);
        for (int i = 0; i < words.Length; i++)
            this[i % Words] |= words[i];
    }

    /// <summary>
    /// Adds the bits that the masks of all generations have in common. A filter needs those whatever its generation.
    /// </summary>
    public void AddCommonBits(ReadOnlySpan<byte> masks, int maskLength)
    {
        ReadOnlySpan<ulong> words = MemoryMarshal.Cast<byte, ulong>(masks);
        int stride = maskLength / sizeof(ulong);
        for (int i = 0; i < stride; i++)
        {
            ulong common = ulong.MaxValue;
            for (int at = i; at < words.Length; at += stride)
                common &= words[at];
            this[i % Words] |= common;
        }
    }

    public readonly bool Covers(in BloomKey mask)
    {
        ulong missing = 0;
        for (int i = 0; i < Words; i++)
            missing |= mask[i] & ~this[i];
        return missing == 0;
    }

    /// <summary>
    /// Returns the position of the set bit that has <paramref name="rank"/> set bits below it, or null if there is none.
    /// </summary>
    public readonly int? FindSetBit(int rank)
    {
        for (int i = 0; i < Words; i++)
        {
            for (ulong bits = this[i]; bits != 0; bits &= bits - 1)
            {
                if (rank-- == 0)
                    return (i * BitsPerWord) + (int)ulong.TrailingZeroCount(bits);
            }
        }
        return null;
    }

    public readonly bool Has(int bit) => (this[bit / BitsPerWord] & (1UL << (bit % BitsPerWord))) != 0;

    public void Flip(int bit) => this[bit / BitsPerWord] ^= 1UL << (bit % BitsPerWord);

    public readonly int CountBelow(int bit)
    {
        ulong count = ulong.PopCount(this[bit / BitsPerWord] & ((1UL << (bit % BitsPerWord)) - 1));
        for (int i = 0; i < bit / BitsPerWord; i++)
            count += ulong.PopCount(this[i]);
        return (int)count;
    }
}
