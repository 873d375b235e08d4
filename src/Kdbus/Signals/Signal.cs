using System.Runtime.InteropServices;
using Kdbus.Protocol.DBus;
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

    private Signal(byte[]? rawItem) => _rawItem = rawItem;

    internal byte[]? EncodedTopics { get; }

    internal byte[]? DBusMessage { get; private init; }

    /// <summary>A signal with this one topic.</summary>
    public static implicit operator Signal(string topic) => new(topic);

    /// <summary>A plain kdbus signal, for <see cref="MatchRule.BloomMask"/> to select. Nothing is added to its payload.</summary>
    /// <param name="filter">
    /// As many bytes as <see cref="BusConnection.Bloom"/> says; see <see cref="BloomParameters.Hash"/>.
    /// </param>
    /// <param name="generation">Which of a rule's masks the filter is compared with.</param>
    public static Signal FromBloomFilter(ReadOnlySpan<byte> filter, ulong generation = 0) =>
        new(rawItem: [.. MemoryMarshal.AsBytes([generation]), .. filter]);

    /// <summary>
    /// The signal for a payload that is this marshalled D-Bus signal. D-Bus peers get it by their match rules, and other
    /// peers by topics such as <c>interface:org.example.Weather</c>, <c>member:Changed</c> or <c>arg0:Oslo</c>.
    /// </summary>
    /// <exception cref="ArgumentException">The bytes are not a valid D-Bus signal.</exception>
    public static Signal OfDBusMessage(ReadOnlySpan<byte> message) => DBusTopics.TryParse(message, out _, out _)
        ? new(rawItem: null) { DBusMessage = message.ToArray() }
        : throw new ArgumentException(
            $"This is not a D-Bus signal: {DBusParser.Parse(message, out _, out _) ?? "it is another type of message"}.",
            nameof(message));

    internal byte[] BloomItemFor(BloomParameters bloom)
    {
        if (_rawItem is not null)
            return _rawItem;
        if (_hashed is { } known && known.Bloom == bloom)
            return known.Item;

        byte[] item = new byte[sizeof(ulong) + bloom.Size];
        foreach (byte[] topic in _topics)
            BloomFilter.Add(item.AsSpan(sizeof(ulong)), bloom.HashCount, topic);
        if (DBusMessage is not null && DBusTopics.TryParse(DBusMessage, out DBusFields fields, out int bodyStart))
            DBusBloom.Fill(item.AsSpan(sizeof(ulong)), bloom.HashCount, fields, DBusMessage.AsSpan(bodyStart));
        _hashed = new Hashed(bloom, item);
        return item;
    }

    private sealed record Hashed(BloomParameters Bloom, byte[] Item);
}
