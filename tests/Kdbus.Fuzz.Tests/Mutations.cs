using CsCheck;

namespace Kdbus.Fuzz.Tests;

/// <summary>Damages good inputs where their structure is: in aligned words, in tokens, and in whole runs of 8 bytes.</summary>
internal static class Mutations
{
    private static readonly Gen<long> Boundary = Gen.OneOf(
        Gen.Long[-2, 66], Gen.Select(Gen.Int[7, 63], Gen.Int[-8, 1], (power, offset) => (1L << power) + offset));

    public static Gen<byte[]> Of(byte[][] seeds)
    {
        Gen<byte[]> seed = Gen.Int[0, seeds.Length - 1].Select(index => seeds[index]);
        Gen<byte[]> once = seed.SelectMany(bytes => Damage(bytes, seed));
        return Gen.OneOf(once, once.SelectMany(bytes => Damage(bytes, seed)));
    }

    private static Gen<byte[]> Damage(byte[] bytes, Gen<byte[]> seed)
    {
        Gen<int> place = Gen.Int[0, bytes.Length];
        return Gen.OneOf(
            Gen.Select(place, Gen.Byte, (at, value) => Replace(bytes, at, 1, [value])),
            Gen.Select(place, Gen.Bool.Select(isLong => isLong ? 8 : 4), Boundary,
                (at, width, value) => Replace(bytes, at & -width, width, BitConverter.GetBytes(value)[..width])),
            Gen.Select(place, Gen.Int[1, 8], (at, words) => Replace(bytes, at & -8, 8 * words, [])),
            Gen.Select(place, seed, (at, other) => Replace(bytes, at & -8, 0, other)),
            Gen.Select(place, seed, Gen.Int[0, 4096],
                (at, other, from) => Replace(bytes, at, TokenAt(bytes, at).Length, TokenAt(other, from % other.Length))),
            seed.Select(other => (byte[])[.. bytes, .. other]),
            place.Select(at => bytes[..at]));
    }

    /// <summary>One byte of any kind, and the letters and digits after it.</summary>
    private static byte[] TokenAt(byte[] bytes, int at) =>
        [.. bytes.Skip(at).TakeWhile((next, index) => index == 0 || char.IsAsciiLetterOrDigit((char)next))];

    private static byte[] Replace(byte[] bytes, int at, int length, byte[] with) =>
        [.. bytes[..at], .. with, .. bytes.Skip(at + length)];
}
