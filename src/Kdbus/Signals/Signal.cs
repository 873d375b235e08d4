using System.Runtime.InteropServices;
using Kdbus.Signals;

namespace Kdbus;

/// <summary>
/// What a signal is about, for matches to select it by. A string converts to a signal with that one topic. Keep an
/// instance that is published often: its topics are then hashed only once.
/// </summary>
public sealed class Signal
{
    private readonly byte[][] _topics = [];
    private readonly byte[]? _rawItem;
    private Hashed? _hashed;

    /// <summary>A signal with these topics. A subscription gets it if all of the subscription's topics are among them.</summary>
    public Signal(params ReadOnlySpan<string> topics)
    {
        if (topics.IsEmpty)
            throw new ArgumentException("A signal needs at least one topic.", nameof(topics));
        _topics = Array.ConvertAll(topics.ToArray(), TopicList.Encode);
        EncodedTopics = [.. _topics.SelectMany(topic => topic.Append((byte)0))];
    }

    private Signal(byte[] rawItem) => _rawItem = rawItem;

    internal byte[]? EncodedTopics { get; }

    /// <summary>A signal with this one topic.</summary>
    public static implicit operator Signal(string topic) => new(topic);

    /// <summary>A plain kdbus signal, for <see cref="MatchRule.BloomMask"/> to select. Nothing is added to its payload.</summary>
    /// <param name="filter">
    /// As many bytes as <see cref="BusConnection.Bloom"/> says; see <see cref="BloomParameters.Hash"/>.
    /// </param>
    /// <param name="generation">Which of a rule's masks the filter is compared with.</param>
    public static Signal FromBloomFilter(ReadOnlySpan<byte> filter, ulong generation = 0) =>
        new(rawItem: [.. MemoryMarshal.AsBytes([generation]), .. filter]);

    internal byte[] BloomItemFor(BloomParameters bloom)
    {
        if (_rawItem is not null)
            return _rawItem;
        if (_hashed is { } known && known.Bloom == bloom)
            return known.Item;

        byte[] item = new byte[sizeof(ulong) + bloom.Size];
        foreach (byte[] topic in _topics)
            BloomFilter.Add(item.AsSpan(sizeof(ulong)), bloom.HashCount, topic);
        _hashed = new Hashed(bloom, item);
        return item;
    }

    private sealed record Hashed(BloomParameters Bloom, byte[] Item);
}
