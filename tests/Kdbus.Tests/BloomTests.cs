using System.Collections;
using Kdbus.Protocol;

namespace Kdbus.Tests;

public class BloomTests
{
    // Key 00..0f over the bytes 00, 01 and so on.
    [Theory]
    [InlineData(0, 0x726FDB47DD0E0E31)]
    [InlineData(8, 0x93F5F5799A932462)]
    [InlineData(15, 0xA129CA6149BE45E5)]
    public void SipHash_ReferenceInput_GivesReferenceOutput(int length, ulong expected)
    {
        byte[] counting = [.. Enumerable.Range(0, 16).Select(i => (byte)i)];
        Assert.Equal(expected, SipHash.Compute(counting, counting.AsSpan(0, length)));
    }

    [Theory]
    [InlineData("message-type:signal", new[] { 388, 108, 102, 383, 132, 138, 312, 309 })]
    [InlineData("interface:org.freedesktop.DBus", new[] { 419, 384, 90, 1, 317, 249, 417, 474 })]
    [InlineData("path-slash-prefix:/", new[] { 163, 298, 112, 257, 171, 260, 48, 403 })]
    public void Hash_DefaultParameters_SetsTheBitsThatSystemdSets(string text, int[] bits) =>
        Assert.Equal(bits.Order(), BitsOf(BloomParameters.Default.Hash(text)));

    [Fact]
    public void Hash_SmallFilter_TakesOneByteForEachIndex() =>
        Assert.Equal([0x84 & 63, 0xEB & 63, 0xFA & 63], BitsOf(new BloomParameters(8, 3).Hash("message-type:signal")));

    [Fact]
    public void Hash_MoreIndexesThanTheKeysGive_UsesAllThatTheyGive() =>
        Assert.Equal(new BloomParameters(64, 32).Hash("a"), new BloomParameters(64, ulong.MaxValue).Hash("a"));

    [Fact]
    public void Covers_MaskOfSomeOrOtherStrings_IsTrueOnlyForSome()
    {
        var bloom = BloomParameters.Default;
        Assert.True(BloomFilter.Covers(bloom.Hash("a", "b"), bloom.Hash("b")));
        Assert.False(BloomFilter.Covers(bloom.Hash("b"), bloom.Hash("a", "b")));
    }

    private static int[] BitsOf(byte[] filter) => [.. Enumerable.Range(0, filter.Length * 8).Where(new BitArray(filter).Get)];
}
