using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;

namespace Kdbus.Core.State;

/// <summary>A checked message on its way through the router. It is reused, and means nothing once routing has returned.</summary>
internal sealed partial class Envelope
{
    // A larger payload gets a buffer only until its message ends.
    private const int LargestKeptPayload = 4 << 20;

    private MessageHeader _header;
    private ReadOnlyMemory<byte> _items;
    private IClientMemory? _unreadPayload;
    private byte[] _payloadArea = [];
    private SharedBuffer? _largePayloadArea;

    public ref readonly MessageHeader Header => ref _header;

    /// <summary>The sender's items, in the broker's own memory.</summary>
    public ReadOnlySpan<byte> Items => _items.Span;

    /// <summary>Null for a notification.</summary>
    public Connection? Sender { get; private set; }

    public Account? Account { get; private set; }

    /// <summary>The bytes that the payload takes up in a pool, without final padding.</summary>
    public int PayloadAreaLength { get; private set; }

    /// <summary>What statistics count: the payload with its memfds, or the whole message of a socket peer.</summary>
    public long PayloadLength => StartedAsDBus ? DBus!.Length : PayloadAreaLength + (Files?.MemfdBytes ?? 0);

    /// <summary>The bytes that were read to find its D-Bus form, memfds included. It outlasts <see cref="End"/>.</summary>
    public int ConvertedBytes { get; set; }

    public FileSet? Files { get; set; }

    /// <summary>The registered name by which the receiver was found.</summary>
    public Name? AddressedTo { get; set; }

    /// <summary>Whether it answers an open call, or is the bus's word that no answer will come.</summary>
    public bool IsRequestedReply { get; set; }

    /// <summary>Whom a unicast is for, once that is known.</summary>
    public Connection? Receiver { get; set; }

    public MetadataSnapshot Facts { get; } = new();

    /// <summary>The facts that receivers get without having asked.</summary>
    public MetadataKinds UnaskedMetadata { get; set; }

    /// <summary>Valid after <see cref="TryFixPayload"/>.</summary>
    public ReadOnlyMemory<byte> FixedPayload => (_largePayloadArea?.Bytes ?? _payloadArea).AsMemory(0, PayloadAreaLength);

    public void Begin(in MessageHeader header, ReadOnlyMemory<byte> items, Connection? sender, Account? account)
    {
        _header = header;
        (_items, Sender, Account) = (items, sender, account);
        (_unreadPayload, PayloadAreaLength, ConvertedBytes, AddressedTo, IsRequestedReply) = (null, 0, 0, null, false);
        (Receiver, UnaskedMetadata) = (null, MetadataKinds.None);
        if (Facts.Known != MetadataKinds.None)
            Facts.Clear();
    }

    public void End()
    {
        Files?.Release();
        Files = null;
        _largePayloadArea?.Release();
        _largePayloadArea = null;
        if (StartedAsDBus || IsConverted)
            EndDBusForm();
    }

    /// <summary>Leaves the payload in the sender's memory, to be copied straight into a pool.</summary>
    public void SetPayload(IClientMemory memory, int areaLength) => (_unreadPayload, PayloadAreaLength) = (memory, areaLength);

    public void SetPayload(ReadOnlySpan<byte> area)
    {
        PayloadAreaLength = area.Length;
        area.CopyTo(OwnPayloadArea());
    }

    /// <summary>
    /// Reads the payload now, so that all of several receivers get the same bytes whatever the sender does meanwhile.
    /// </summary>
    public bool TryFixPayload()
    {
        if (StartedAsDBus)
            return true;
        if (_unreadPayload is not null && !TryCopyPayload(OwnPayloadArea()))
            return false;
        _unreadPayload = null;
        return true;
    }

    public bool TryCopyPayload(Span<byte> area)
    {
        if (_unreadPayload is null)
        {
            FixedPayload.Span.CopyTo(area);
            return true;
        }

        foreach (Item item in new ItemReader(Items))
        {
            if (item.Type is not (ItemType.PayloadVec or ItemType.PayloadMemfd))
                continue;
            PayloadVec vec = item.Type == ItemType.PayloadVec
                ? item.As<PayloadVec>()
                : new PayloadVec(item.As<PayloadMemfd>().Size, 0);
            Span<byte> part = area[..PayloadArea.LengthOf(vec)];
            if (vec.Location == 0)
                part.Clear();
            else if (!_unreadPayload.TryRead(vec.Location, part))
                return false;
            area = area[part.Length..];
        }
        return true;
    }

    private Span<byte> OwnPayloadArea()
    {
        if (PayloadAreaLength > LargestKeptPayload)
        {
            _largePayloadArea ??= Sender!.Bus.Resources.Buffers.Rent(PayloadAreaLength);
            return _largePayloadArea.Bytes.AsSpan(0, PayloadAreaLength);
        }
        if (_payloadArea.Length < PayloadAreaLength)
            _payloadArea = new byte[System.Numerics.BitOperations.RoundUpToPowerOf2((uint)PayloadAreaLength)];
        return _payloadArea.AsSpan(0, PayloadAreaLength);
    }
}
