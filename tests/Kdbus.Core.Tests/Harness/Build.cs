using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Core.Tests;

internal sealed record RawItem(ItemType Type, byte[] Payload)
{
    public ulong[] Words => MemoryMarshal.Cast<byte, ulong>(Payload).ToArray();

    public int[] Ints => MemoryMarshal.Cast<byte, int>(Payload).ToArray();

    public string Text(int skip = 0) => Encoding.Latin1.GetString(Payload.AsSpan(skip..^1));
}

internal sealed record Outgoing(ulong Destination, RawItem[] Items)
{
    public MessageFlags Flags { get; init; }

    public long Priority { get; init; }

    public ulong Source { get; init; }

    public ulong PayloadType { get; init; } = 0x4442757344427573;

    public ulong Cookie { get; init; } = 1;

    public ulong DeadlineOrReply { get; init; }

    public byte[] Bytes =>
        Struct([(ulong)Flags, (ulong)Priority, Destination, Source, PayloadType, Cookie, DeadlineOrReply], Items);

    public Outgoing AsCall(ulong cookie = 1, ulong deadline = Later) =>
        this with { Flags = MessageFlags.ExpectReply, Cookie = cookie, DeadlineOrReply = deadline };

    public Outgoing AsReply(ulong cookie = 1) => this with { Cookie = cookie, DeadlineOrReply = cookie };

    public Outgoing AsSignal(ulong bits = 0, ulong generation = 0) =>
        this with { Flags = MessageFlags.Signal, Items = [.. Items, Words(ItemType.BloomFilter, generation, bits)] };
}

/// <summary>Lays out structs and items word by word, without the product's own struct types.</summary>
internal static class Build
{
    public const ulong Any = ulong.MaxValue;
    public const ulong NegotiateFlag = 1UL << 63;
    public const byte Padding = 0xEE;
    public const ulong Later = 1_000_000;
    public const string Service = "org.example.Service";

    /// <summary>The size field, the given fields, and the items. The last item is not padded, and padding is rubbish.</summary>
    public static byte[] Struct(ulong[] fields, params RawItem[] items)
    {
        List<byte> bytes = [.. BytesOf([0, .. fields])];
        foreach (RawItem item in items)
        {
            bytes.AddRange(Enumerable.Repeat(Padding, -bytes.Count & 7));
            bytes.AddRange([.. BytesOf(16 + (ulong)item.Payload.Length, (ulong)item.Type), .. item.Payload]);
        }
        return Patched([.. bytes], 0, (ulong)bytes.Count);
    }

    public static byte[] Patched(byte[] bytes, int word, ulong value) =>
        [.. bytes[..(word * 8)], .. BytesOf(value), .. bytes[((word + 1) * 8)..]];

    public static byte[] BytesOf(params ulong[] words) => MemoryMarshal.AsBytes(words.AsSpan()).ToArray();

    public static RawItem Words(ItemType type, params ulong[] words) => new(type, BytesOf(words));

    public static RawItem Zeroes(ItemType type, int length) => new(type, new byte[length]);

    public static RawItem Text(ItemType type, string text, params ulong[] prefix) =>
        new(type, [.. BytesOf(prefix), .. Encoding.Latin1.GetBytes(text), 0]);

    public static RawItem Named(string name) => Text(ItemType.Name, name);

    public static RawItem Vec(long size, ulong address = FakeProcess.Data) => Words(ItemType.PayloadVec, (ulong)size, address);

    public static RawItem Memfd(int descriptor = Fd.Sealed, ulong size = 16, ulong start = 0) =>
        Words(ItemType.PayloadMemfd, start, size, (uint)descriptor);

    public static RawItem Fds(params int[] numbers) =>
        new(ItemType.Descriptors, MemoryMarshal.AsBytes(numbers.AsSpan()).ToArray());

    public static RawItem Pipes(long count) => Fds(Many(count, Fd.Pipe));

    public static RawItem CancelFd(int number) => Fds(number) with { Type = ItemType.CancelDescriptor };

    public static RawItem Grant(AccessLevel level, GranteeKind kind = GranteeKind.World, ulong id = 0) =>
        Words(ItemType.PolicyGrant, (ulong)kind, (ulong)level, id);

    public static Outgoing To(Peer peer, params RawItem[] items) => new(peer.Id, items);

    public static Outgoing To(ulong id, params RawItem[] items) => new(id, items);

    public static Outgoing To(string name, params RawItem[] items) => new(0, [.. items, Text(ItemType.DestinationName, name)]);

    public static Outgoing Broadcast(params RawItem[] items) => To(Any, items).AsSignal();

    public static T[] Many<T>(long count, T value) => [.. Enumerable.Repeat(value, (int)count)];

    public static void Ok(Errno result) => Assert.Equal(None, result);

    /// <summary>The first failure in so many tries, if any.</summary>
    public static Errno Repeat(long count, Func<int, Errno> attempt) =>
        Enumerable.Range(0, (int)count).Select(attempt).FirstOrDefault(result => result != None);
}
