using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;

namespace Kdbus.Protocol;

/// <summary>SipHash-2-4.</summary>
internal struct SipHash
{
    public const int KeyLength = 16;

    private ulong _v0, _v1, _v2, _v3;

    public static ulong Compute(ReadOnlySpan<byte> key, ReadOnlySpan<byte> data)
    {
        ulong low = BinaryPrimitives.ReadUInt64LittleEndian(key);
        ulong high = BinaryPrimitives.ReadUInt64LittleEndian(key[8..]);
        var state = new SipHash
        {
            _v0 = low ^ 0x736F6D6570736575,
            _v1 = high ^ 0x646F72616E646F6D,
            _v2 = low ^ 0x6C7967656E657261,
            _v3 = high ^ 0x7465646279746573,
        };

        ulong lastWord = (ulong)data.Length << 56;
        for (; data.Length >= 8; data = data[8..])
            state.Absorb(BinaryPrimitives.ReadUInt64LittleEndian(data));
        for (int i = 0; i < data.Length; i++)
            lastWord |= (ulong)data[i] << (8 * i);
        state.Absorb(lastWord);

        state._v2 ^= 0xFF;
        for (int i = 0; i < 4; i++)
            state.Round();
        return state._v0 ^ state._v1 ^ state._v2 ^ state._v3;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Absorb(ulong word)
    {
        _v3 ^= word;
        Round();
        Round();
        _v0 ^= word;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Round()
    {
        _v0 += _v1;
        _v1 = BitOperations.RotateLeft(_v1, 13) ^ _v0;
        _v0 = BitOperations.RotateLeft(_v0, 32);
        _v2 += _v3;
        _v3 = BitOperations.RotateLeft(_v3, 16) ^ _v2;
        _v0 += _v3;
        _v3 = BitOperations.RotateLeft(_v3, 21) ^ _v0;
        _v2 += _v1;
        _v1 = BitOperations.RotateLeft(_v1, 17) ^ _v2;
        _v2 = BitOperations.RotateLeft(_v2, 32);
    }
}
