using Kdbus.Protocol.DBus;

namespace Kdbus.Core;

/// <summary>
/// Gives a message its other form: a D-Bus message kdbus items, for a pool, and a kdbus message a D-Bus header, for a
/// socket or for policy. In either direction the envelope is the truth, and the body is left as it is.
/// </summary>
internal sealed class Crossing : IClientMemory
{
    private readonly ItemBuffer _items = new();
    private readonly DBusMessage _parsed = new();
    private DBusMessage? _source;

    /// <summary>The items of a D-Bus message. Its bytes are one vec, which is read from this object, or else a memfd.</summary>
    public ReadOnlyMemory<byte> ToItems(Envelope envelope, DBusMessage message, bool asMemfd)
    {
        _source = message;
        _items.Clear();
        if (asMemfd)
            _items.Add(ItemType.PayloadMemfd, new PayloadMemfd(0, (ulong)message.Length, -1));
        else
            _items.Add(ItemType.PayloadVec, new PayloadVec((ulong)message.Length, 1));
        if (message.UnixFds > 0)
            _items.Reserve(ItemType.Descriptors, (int)message.UnixFds * sizeof(int));
        if (envelope.TryGetDestinationName(out ReadOnlySpan<byte> name))
            _items.AddText(ItemType.DestinationName, name);
        if (envelope.Header.IsSignal)
        {
            BloomParameters bloom = envelope.Sender!.Bus.Settings.Bloom;
            Span<byte> filter = _items.Reserve(ItemType.BloomFilter, sizeof(ulong) + (int)bloom.Size)[sizeof(ulong)..];
            DBusBloom.Fill(filter, bloom.HashCount, message.Fields, message.Body.Span);
        }
        return _items.Bytes[.._items.UnpaddedLength];
    }

    public bool TryRead(ulong address, Span<byte> destination)
    {
        _source!.CopyTo(destination);
        return true;
    }

    /// <summary>Null unless the payload is one valid D-Bus message of a kind that suits its envelope.</summary>
    public DBusMessage? ToDBus(Envelope envelope, ReadOnlySpan<byte> payloadArea, out SharedBuffer? storage)
    {
        Bus bus = envelope.Sender!.Bus;
        storage = null;
        long length = LengthOf(envelope);
        if (length > Math.Min(bus.DBusLimits.MaxMessageSize, DBusParser.LongestMessage))
            return null;
        storage = bus.Domain.Buffers.Rent(envelope.CrossedBytes = (int)length);
        Memory<byte> bytes = storage.Bytes.AsMemory(0, (int)length);
        if (!TryJoin(envelope, payloadArea, bytes.Span, bus.Domain.Host)
            || DBusParser.Parse(bytes.Span, out DBusFields parsed, out int bodyStart) is not null
            || !Suits(parsed, envelope))
        {
            return null;
        }

        MessageHeader header = envelope.Header;
        Span<byte> uniqueName = stackalloc byte[DBusNames.LongestUniqueName];
        scoped DBusFields fields = parsed;
        fields.Sender = envelope.Sender.UniqueName;
        if (!envelope.TryGetDestinationName(out fields.Destination) && !header.IsBroadcast)
            fields.Destination = DBusNames.Format(header.Destination, uniqueName);
        DBusEnvelopeRule.Align(ref fields, header);
        _parsed.Set(fields, bytes[bodyStart..]);
        return _parsed;
    }

    private static bool Suits(in DBusFields fields, Envelope envelope) =>
        fields.UnixFds == (envelope.Files?.Descriptors.Count ?? 0) && DBusEnvelopeRule.Suits(fields.Type, envelope.Header);

    private static long LengthOf(Envelope envelope)
    {
        long length = 0;
        foreach (Item item in new ItemReader(envelope.Items))
        {
            ulong size = item.Type == ItemType.PayloadVec ? item.As<PayloadVec>().Size
                : item.Type == ItemType.PayloadMemfd ? item.As<PayloadMemfd>().Size
                : 0;
            length += (long)Math.Min(size, int.MaxValue);
        }
        return length;
    }

    private static bool TryJoin(Envelope envelope, ReadOnlySpan<byte> area, Span<byte> joined, IHost host)
    {
        int memfds = 0;
        foreach (Item item in new ItemReader(envelope.Items))
        {
            if (item.Type == ItemType.PayloadVec && item.As<PayloadVec>() is var vec)
            {
                if (vec.Location == 0)
                    joined[..(int)vec.Size].Clear();
                else
                    area[..(int)vec.Size].CopyTo(joined);
                joined = joined[(int)vec.Size..];
                area = area[MessageLayout.AreaLengthOf(vec)..];
            }
            else if (item.Type == ItemType.PayloadMemfd && item.As<PayloadMemfd>() is var memfd)
            {
                if (!host.TryReadMemfd(envelope.Files!.Memfds[memfds++], (long)memfd.Start, joined[..(int)memfd.Size]))
                    return false;
                joined = joined[(int)memfd.Size..];
                area = area[MessageLayout.AreaLengthOf(memfd)..];
            }
        }
        return true;
    }
}
