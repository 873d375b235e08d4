using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;

namespace Kdbus.Core.State;

/// <summary>
/// A checked message on its way through the router. The instance is reused, so it is valid only until routing returns.
/// </summary>
internal sealed partial class Envelope
{
    // The buffer for payloads up to this size is kept for reuse. A larger payload rents one until its message ends.
    private const int MaxKeptPayload = 4 << 20;

    private MessageHeader _header;
    private ReadOnlyMemory<byte> _items;
    private IClientMemory? _unreadPayload;
    private byte[] _payloadArea = [];
    private SharedBuffer? _largePayloadArea;

    public ref readonly MessageHeader Header => ref _header;

    /// <summary>The sender's items, in the broker's own memory.</summary>
    public ReadOnlySpan<byte> Items => _items.Span;

    /// <summary>The sending connection, or null for a notification.</summary>
    public Connection? Sender { get; private set; }

    public Account? Account { get; private set; }

    /// <summary>The bytes that the payload takes up in a pool, without final padding.</summary>
    public int PayloadAreaLength { get; private set; }

    /// <summary>The length that statistics count: the payload with its memfds, or the whole message of a socket peer.</summary>
    public long PayloadLength => StartedAsDBus ? DBus!.Length : PayloadAreaLength + (Files?.MemfdBytes ?? 0);

    /// <summary>
    /// How many bytes were read to convert the message to D-Bus, memfds included. It stays valid after <see cref="End"/>.
    /// </summary>
    public int ConvertedBytes { get; set; }

    /// <summary>What <see cref="PayloadLength"/> was at <see cref="End"/>.</summary>
    public long EndedPayloadLength { get; private set; }

    public FileSet? Files { get; set; }

    /// <summary>The limit that the message was last found to be past, if any. <see cref="End"/> clears it.</summary>
    public Excess Excess { get; set; }

    /// <summary>The registered name by which the receiver was found.</summary>
    public Name? AddressedTo { get; set; }

    /// <summary>Whether it answers an open call, or is the bus's notification that no answer will come.</summary>
    public bool IsRequestedReply { get; set; }

    /// <summary>Whether it was queued already, and now follows its name to a new owner.</summary>
    public bool IsMoving { get; set; }

    /// <summary>The receiver of a unicast, once that is known.</summary>
    public Connection? Receiver { get; set; }

    public MetadataSnapshot Metadata { get; } = new();

    /// <summary>The kinds of metadata that receivers get without having asked for them.</summary>
    public MetadataKinds ForcedMetadata { get; set; }

    /// <summary>The broker's own copy of the payload. It is valid after <see cref="TryCapturePayload"/>.</summary>
    public ReadOnlyMemory<byte> CapturedPayload => (_largePayloadArea?.Bytes ?? _payloadArea).AsMemory(0, PayloadAreaLength);

    public void Begin(in MessageHeader header, ReadOnlyMemory<byte> items, Connection? sender, Account? account)
    {
        _header = header;
        (_items, Sender, Account) = (items, sender, account);
        (_unreadPayload, PayloadAreaLength, ConvertedBytes, AddressedTo, IsRequestedReply) = (null, 0, 0, null, false);
        (Receiver, ForcedMetadata, IsMoving) = (null, MetadataKinds.None, false);
        if (Metadata.Known != MetadataKinds.None)
            Metadata.Clear();
    }

    public void End()
    {
        EndedPayloadLength = PayloadLength;
        Files?.Release();
        (Files, Excess) = (null, default);
        _largePayloadArea?.Release();
        _largePayloadArea = null;
        if (StartedAsDBus || IsConverted)
            EndDBusForm();
    }

    /// <summary>Notes the size and the limit behind a refusal, and returns the refusal.</summary>
    public Refusal Refuse(Refusal refusal, long size, long limit) => (Excess = Excess.Of(refusal, size, limit)).Refusal;

    /// <summary>Leaves the payload in the sender's memory, to be copied straight into a pool.</summary>
    public void SetPayload(IClientMemory memory, int areaLength) => (_unreadPayload, PayloadAreaLength) = (memory, areaLength);

    public void SetPayload(ReadOnlySpan<byte> area)
    {
        PayloadAreaLength = area.Length;
        area.CopyTo(OwnPayloadArea());
    }

    /// <summary>
    /// Copies the payload out of the sender's memory now, so that all receivers get the same bytes even if the sender changes
    /// them. Returns false if it cannot be read.
    /// </summary>
    public bool TryCapturePayload()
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
            CapturedPayload.Span.CopyTo(area);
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
        if (PayloadAreaLength > MaxKeptPayload)
        {
            _largePayloadArea ??= Sender!.Bus.Resources.Buffers.Rent(PayloadAreaLength);
            return _largePayloadArea.Bytes.AsSpan(0, PayloadAreaLength);
        }
        if (_payloadArea.Length < PayloadAreaLength)
            _payloadArea = new byte[System.Numerics.BitOperations.RoundUpToPowerOf2((uint)PayloadAreaLength)];
        return _payloadArea.AsSpan(0, PayloadAreaLength);
    }
}
