using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Envelopes;

/// <summary>The room that a message needs, or why no bus would take it.</summary>
internal readonly record struct MessageSize(int ItemBytes, int DataBytes, int DescriptorCount, Refusal Refusal)
{
    public int Total => MessageWriter.ItemsStart + ItemBytes + DataBytes;
}

/// <summary>Lays out a SEND in the channel: the command, the message, its items, and the bytes of its vecs.</summary>
internal ref struct MessageWriter
{
    public const int ItemsStart = CommandLength + MessageHeader.Length;

    private const int CommandLength = 56;
    private const int MemfdItemLength = ItemHeader.Length + 24;

    private readonly Span<byte> _target;
    private readonly int _address;
    private int _nextItem;
    private int _nextData;

    private MessageWriter(Span<byte> target, int address, int itemBytes)
    {
        _target = target;
        (_address, _nextItem, _nextData) = (address, ItemsStart, ItemsStart + itemBytes);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static MessageSize Measure(in Envelope envelope, in Payload payload)
    {
        int descriptors = envelope.Descriptors?.Length ?? 0;
        int memfds = 0;
        long zeroes = 0;
        long data = (long)payload.Bytes.Length + (envelope.Topics?.Length ?? 0);
        long items = ItemLength(envelope.NameLength) + ItemLength(envelope.BloomItem?.Length ?? 0) + ItemLength(descriptors * 4L)
            + (envelope.Topics is null ? 0 : PayloadVec.ItemLength) + (payload.Bytes.IsEmpty ? 0 : PayloadVec.ItemLength);
        foreach (ref readonly PayloadPart part in payload.Parts)
        {
            if (part.Length == 0)
                continue;
            items += part.Kind == PayloadPartKind.Memfd ? MemfdItemLength : PayloadVec.ItemLength;
            memfds += part.Kind == PayloadPartKind.Memfd ? 1 : 0;
            data += part.Memory.Length;
            zeroes += part.Kind == PayloadPartKind.Zeroes ? Math.Min(part.Length, int.MaxValue) : 0;
        }

        Refusal refusal =
            data + zeroes > AbiLimits.VecBytes ? Refusal.PayloadTooLarge
            : memfds > AbiLimits.MemfdsPerMessage ? Refusal.TooManyMemfds
            : descriptors > AbiLimits.DescriptorsPerMessage ? Refusal.TooManyDescriptors
            : MessageHeader.Length + items > AbiLimits.CommandSize ? Refusal.CommandTooLarge
            : Refusal.None;
        return new MessageSize((int)items, (int)data, descriptors + memfds, refusal);
    }

    /// <summary>
    /// Writes one SEND into the channel. Descriptors are numbered in the order in which they must be attached: those passed, then
    /// the memfds.
    /// </summary>
    public static void Write(
        Mapping channel, int address, in MessageSize size, in Envelope envelope, ulong cookie, in Payload payload)
    {
        Span<byte> target = channel.Span(address, size.Total);
        MemoryMarshal.AsRef<SendCommand>(target) = new SendCommand
        {
            Header = { Size = CommandLength, Flags = (ulong)(envelope.IsSynchronous ? SendFlags.SyncReply : SendFlags.None) },
            MessageAddress = (ulong)(address + CommandLength),
        };
        ref MessageHeader header = ref MemoryMarshal.AsRef<MessageHeader>(target[CommandLength..]);
        header = envelope.Header;
        header.Size = (ulong)(MessageHeader.Length + size.ItemBytes);
        header.Cookie = cookie;

        var writer = new MessageWriter(target, address, size.ItemBytes);
        if (envelope.Topics is not null)
            writer.AddVec(envelope.Topics);
        if (!payload.Bytes.IsEmpty)
            writer.AddVec(payload.Bytes);
        if (!payload.Parts.IsEmpty)
            writer.AddParts(payload.Parts, envelope.Descriptors?.Length ?? 0);
        if (envelope.Name is not null)
            writer.AddName(envelope.Name, envelope.NameLength);
        if (envelope.BloomItem is not null)
            envelope.BloomItem.CopyTo(writer.AddItem(ItemType.BloomFilter, envelope.BloomItem.Length));
        if (envelope.Descriptors is not null)
            writer.AddDescriptors(envelope.Descriptors.Length);
    }

    private static long ItemLength(long payloadLength) =>
        payloadLength == 0 ? 0 : Alignment.Pad8(ItemHeader.Length + payloadLength);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void AddVec(ReadOnlySpan<byte> bytes)
    {
        AddItem(ItemType.PayloadVec, new PayloadVec((ulong)bytes.Length, (ulong)(_address + _nextData)));
        bytes.CopyTo(_target[_nextData..]);
        _nextData += bytes.Length;
    }

    private void AddParts(ReadOnlySpan<PayloadPart> parts, int nextDescriptor)
    {
        foreach (ref readonly PayloadPart part in parts)
        {
            if (part.Length == 0)
                continue;
            if (part.Kind == PayloadPartKind.Bytes)
                AddVec(part.Memory.Span);
            else if (part.Kind == PayloadPartKind.Zeroes)
                AddItem(ItemType.PayloadVec, new PayloadVec((ulong)part.Length, 0));
            else
                AddItem(ItemType.PayloadMemfd, new PayloadMemfd((ulong)part.Start, (ulong)part.Length, nextDescriptor++));
        }
    }

    private void AddName(string name, int length)
    {
        Span<byte> text = AddItem(ItemType.DestinationName, length);
        text[Encoding.UTF8.GetBytes(name, text)] = 0;
    }

    private void AddDescriptors(int count)
    {
        Span<int> numbers = MemoryMarshal.Cast<byte, int>(AddItem(ItemType.Descriptors, count * sizeof(int)));
        for (int i = 0; i < count; i++)
            numbers[i] = i;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void AddItem<T>(ItemType type, T payload) where T : unmanaged =>
        MemoryMarshal.Write(AddItem(type, payloadLength: Unsafe.SizeOf<T>()), in payload);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<byte> AddItem(ItemType type, int payloadLength)
    {
        int length = ItemHeader.Length + payloadLength;
        Span<byte> item = _target.Slice(_nextItem, Alignment.Pad8(length));

        // The padding may reach the receiver, and must not show it a piece of an earlier message.
        MemoryMarshal.Write(item[^sizeof(ulong)..], 0UL);
        MemoryMarshal.Write(item, new ItemHeader((ulong)length, type));
        _nextItem += item.Length;
        return item[ItemHeader.Length..length];
    }
}
