using Kdbus.Core.Collections;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Conversion;

/// <summary>
/// Converts between the two forms of a message. A D-Bus message gets kdbus items when it goes to a pool, and a kdbus message gets
/// a D-Bus header when it goes to a socket or is checked by policy. Where envelope and header disagree the envelope wins. The
/// body is never changed.
/// </summary>
internal static class DBusMessageConverter
{
    /// <summary>
    /// Returns the D-Bus form of a message, converting it on first use, or null if it has none. The payload is copied first, so
    /// that what is checked is what is delivered.
    /// </summary>
    public static DBusMessage? FindDBusForm(this Envelope message)
    {
        if (message is { StartedAsDBus: false, IsConverted: false } && message.Header.PayloadType == PayloadType.DBus
            && message.TryCapturePayload())
        {
            message.SetDBusForm(ToDBus(message, message.CapturedPayload.Span, out SharedBuffer? storage), storage);
        }
        return message.DBus;
    }

    /// <summary>Returns by how much a kdbus message is too long to be given a D-Bus form, if it is meant to have one.</summary>
    public static Excess FindDBusExcess(this Envelope message) => message.Header.PayloadType == PayloadType.DBus
        ? Excess.Of(Refusal.NotDBus, LengthOf(message), MaxLengthOn(message.Sender!.Bus))
        : default;

    /// <summary>Gives a D-Bus message its kdbus items, unless it has them.</summary>
    public static void EnsureItems(this Envelope message)
    {
        if (message is { StartedAsDBus: true, IsConverted: false })
            ToItems(message, message.DBus!, asMemfd: false);
    }

    /// <summary>
    /// Prepares a D-Bus message for delivery to a pool. Its bytes move to a memfd if they would take much of the sender's share
    /// of that pool.
    /// </summary>
    public static Refusal FitToPool(this Envelope message, long poolSize)
    {
        if (!message.StartedAsDBus)
            return Refusal.None;
        if (message.DBus!.UnixFds > AbiLimits.DescriptorsPerMessage)
            return message.Refuse(Refusal.TooManyDescriptors, message.DBus.UnixFds, AbiLimits.DescriptorsPerMessage);
        message.EnsureItems();
        if (message.PayloadAreaLength > Math.Min(DBusEnvelopeRule.MaxVecSize, poolSize / 12) && !TryMoveToMemfd(message))
            return Refusal.OutOfResources;
        return message.Files is { Memfds.Count: > 0, IsOverLimit: true } ? Refusal.HeldDescriptorsExceeded : Refusal.None;
    }

    private static bool TryMoveToMemfd(Envelope envelope)
    {
        (DomainResources resources, DBusMessage message) = (envelope.Sender!.Bus.Resources, envelope.DBus!);
        if (resources.Host.CreateMemfd(message.Header.Span, message.Body.Span) is not FileToken memfd)
            return false;
        (envelope.Files ??= FileSet.Create(resources, envelope.Account!)).AddMemfd(memfd, (ulong)message.Length);
        ToItems(envelope, message, asMemfd: true);
        return true;
    }

    /// <summary>Writes the items of a D-Bus message, whose bytes are one vec or one memfd.</summary>
    private static void ToItems(Envelope envelope, DBusMessage message, bool asMemfd)
    {
        ItemBuffer items = envelope.Buffers.Items;
        items.Clear();
        if (asMemfd)
            items.Add(ItemType.PayloadMemfd, new PayloadMemfd(0, (ulong)message.Length, -1));
        else
            items.Add(ItemType.PayloadVec, new PayloadVec((ulong)message.Length, 1));
        if (message.UnixFds > 0)
            items.Reserve(ItemType.Descriptors, (int)message.UnixFds * sizeof(int));
        if (envelope.TryGetDestinationName(out ReadOnlySpan<byte> name))
            items.AddText(ItemType.DestinationName, name);
        if (envelope.Header.IsSignal)
        {
            BloomParameters bloom = envelope.Sender!.Bus.Settings.Bloom;
            Span<byte> filter = items.Reserve(ItemType.BloomFilter, sizeof(ulong) + (int)bloom.Size)[sizeof(ulong)..];
            DBusBloom.Fill(filter, bloom.HashCount, message.Fields, message.Body.Span);
        }
        envelope.SetKdbusForm(asMemfd ? message.Length % 8 : message.Length);
    }

    /// <summary>
    /// Builds the D-Bus form of a kdbus message. Returns null unless the payload is one valid D-Bus message whose type suits the
    /// envelope.
    /// </summary>
    private static DBusMessage? ToDBus(Envelope envelope, ReadOnlySpan<byte> payloadArea, out SharedBuffer? storage)
    {
        BusState bus = envelope.Sender!.Bus;
        storage = null;
        long length = LengthOf(envelope);
        if (length > MaxLengthOn(bus))
            return null;
        storage = bus.Resources.Buffers.Rent(envelope.ConvertedBytes = (int)length);
        Memory<byte> bytes = storage.Bytes.AsMemory(0, (int)length);
        if (!TryJoin(envelope, payloadArea, bytes.Span, bus.Resources.Host)
            || DBusParser.Parse(bytes.Span, out DBusFields parsed, out int bodyStart) is not null
            || !Suits(parsed, envelope))
        {
            return null;
        }

        MessageHeader header = envelope.Header;
        Span<byte> uniqueName = stackalloc byte[DBusNames.MaxUniqueNameLength];
        scoped DBusFields fields = parsed;
        fields.Sender = envelope.Sender.UniqueName;
        if (!envelope.TryGetDestinationName(out fields.Destination) && !header.IsBroadcast)
            fields.Destination = DBusNames.Format(header.Destination, uniqueName);
        DBusEnvelopeRule.Align(ref fields, header);
        envelope.Buffers.Parsed.Set(fields, bytes[bodyStart..]);
        return envelope.Buffers.Parsed;
    }

    private static long MaxLengthOn(BusState bus) => Math.Min(bus.DBusLimits.MaxMessageSize, DBusParser.MaxMessageLength);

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
            length += (long)Math.Min(size, uint.MaxValue);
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
                area = area[PayloadArea.LengthOf(vec)..];
            }
            else if (item.Type == ItemType.PayloadMemfd && item.As<PayloadMemfd>() is var memfd)
            {
                if (!host.TryReadMemfd(envelope.Files!.Memfds[memfds++], (long)memfd.Start, joined[..(int)memfd.Size]))
                    return false;
                joined = joined[(int)memfd.Size..];
                area = area[PayloadArea.LengthOf(memfd)..];
            }
        }
        return true;
    }
}
