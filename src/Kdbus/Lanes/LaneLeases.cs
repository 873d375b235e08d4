using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Messages;
using Kdbus.Signals;

namespace Kdbus.Lanes;

/// <summary>
/// Copies a message out of a peer's ring, where it could still be rewritten, and lays it out as it would lie in the pool.
/// </summary>
internal sealed class LaneLeases(IReceivingConnection connection) : ILender
{
    private const int BufferSize = 512 + LaneLayout.MaxPayloadSize;
    private const int MaxSpares = 256;

    private readonly Stack<ArenaPayload> _sparePayloads = new();
    private SpinLock _lock = new(enableThreadOwnerTracking: false);
    private Lease? _spare;
    private int _spareCount;
    private long _heldBytes;

    // One spare that is taken without _lock. That is safe because only Return fills it, and only a holder of the lane set's lock
    // empties it.
    private volatile Lease? _ready;

    /// <summary>How many bytes from arenas undisposed messages may have, before further ones keep their buffers.</summary>
    public long MaxHeldBytes { get; set; } = ArenaLayout.MaxSize;

    /// <summary>Copies the first record of a ring into a lease. The caller holds the lock of the <see cref="LaneSet"/>.</summary>
    /// <param name="lane">The lane that the ring belongs to.</param>
    /// <param name="ring">The ring, which must have a front.</param>
    /// <param name="isPeek">Whether the record will stay in the ring.</param>
    public Lease CopyOut(Lane lane, LaneRing ring, bool isPeek = false)
    {
        if (ring.Front.Place == PayloadPlace.InRing)
            return CopyOut(lane, ring.Front, ring.FrontPayload);
        Lease lease = CopyOut(lane, ring.Front, []);
        AddArenaPayload(lease, lane.PeerArena!, ring.FrontBuffer, isPeek);
        return lease;
    }

    /// <summary>Copies a record and its payload into a lease. The caller holds the lock of the <see cref="LaneSet"/>.</summary>
    public Lease CopyOut(Lane lane, in LaneRecord record, ReadOnlySpan<byte> payload)
    {
        Lease lease = Rent();
        Mapping memory = lease.Memory;
        ReadOnlySpan<byte> name = record.NameNumber == 0 ? [] : lane.OwnNames[record.NameNumber - 1];
        int nameItem = name.IsEmpty ? 0 : ItemHeader.Length + name.Length + 1;
        int vecAt = MessageHeader.Length + Alignment.Pad8(nameItem);
        int payloadAt = vecAt + (payload.IsEmpty ? 0 : PayloadVec.ItemLength);

        // Write field by field. Building the struct first and then copying it makes the processor wait for its own stores.
        ref MessageHeader header = ref memory.At<MessageHeader>(0);
        header.Size = (ulong)payloadAt;
        header.Flags = record.Kind == LaneRecordKind.Call ? MessageFlags.ExpectReply : MessageFlags.None;
        header.Destination = name.IsEmpty ? connection.Id : ConnectionId.None;
        header.Source = lane.Peer;
        header.PayloadType = record.PayloadType;
        header.Cookie = record.Cookie;
        header.DeadlineOrReplyCookie = record.Kind == LaneRecordKind.Plain ? 0 : record.DeadlineOrReplyCookie;
        if (!name.IsEmpty)
        {
            memory.At<ItemHeader>(MessageHeader.Length) = new ItemHeader((ulong)nameItem, ItemType.DestinationName);
            name.CopyTo(memory.Span(MessageHeader.Length + ItemHeader.Length, name.Length));
            memory.At<byte>(MessageHeader.Length + nameItem - 1) = 0;
        }
        if (!payload.IsEmpty)
        {
            memory.At<ItemHeader>(vecAt) = new ItemHeader(PayloadVec.ItemLength, ItemType.PayloadOffset);
            memory.At<PayloadVec>(vecAt + ItemHeader.Length) = new PayloadVec((ulong)payload.Length, (ulong)payloadAt);
            payload.CopyTo(memory.Span(payloadAt, payload.Length));
        }
        lease.PlainPayload = record.PayloadType == TopicList.PayloadType ? default : memory.Slice(payloadAt, payload.Length);
        lease.Lane = lane;
        return lease;
    }

    public void Return(Lease lease, long version)
    {
        (SafeFileHandle[]? handles, PayloadViews? views, ArenaPayload? deferred) = (null, null, null);
        Enter();
        if (lease.Version == version)
        {
            (handles, views) = lease.End();
            (deferred, lease.Deferred, lease.Lane) = ((ArenaPayload?)lease.Deferred, null, null);
            if (_ready is null)
                _ready = lease;
            else if (_spareCount < MaxSpares)
                (lease.NextSpare, _spare, _spareCount) = (_spare, lease, _spareCount + 1);
        }
        _lock.Exit(useMemoryBarrier: false);
        views?.Close(handles);
        if (deferred is not null)
            Recycle(deferred);
    }

    /// <summary>
    /// Describes the payload as the broker would have: as bytes, or as a memfd if it is too large for a pool. A memfd does not
    /// come with a peek.
    /// </summary>
    private void AddArenaPayload(Lease lease, PeerArena arena, in ArenaBuffer buffer, bool isPeek)
    {
        Mapping memory = lease.Memory;
        ref MessageHeader header = ref memory.At<MessageHeader>(0);
        (int itemAt, bool isMemfd) = ((int)header.Size, buffer.Length > AbiLimits.VecBytes);
        ref ItemHeader item = ref memory.At<ItemHeader>(itemAt);
        if (isMemfd)
        {
            item = new ItemHeader((ulong)(ItemHeader.Length + Unsafe.SizeOf<PayloadMemfd>()), ItemType.PayloadMemfd);
            memory.At<PayloadMemfd>(itemAt + ItemHeader.Length) = new PayloadMemfd(0, buffer.Length, isPeek ? -1 : 0);
        }
        else
        {
            item = new ItemHeader(PayloadVec.ItemLength, ItemType.PayloadOffset);
            memory.At<PayloadVec>(itemAt + ItemHeader.Length) = new PayloadVec(buffer.Length, 0);
        }
        header.Size += item.Size;
        lease.PlainPayload = default;
        if (isMemfd && isPeek)
            return;

        Enter();
        _sparePayloads.TryPop(out ArenaPayload? payload);
        _lock.Exit(useMemoryBarrier: false);
        lease.Deferred = payload ??= new ArenaPayload();
        bool holdsTooMuch = Interlocked.Add(ref _heldBytes, buffer.Length) > MaxHeldBytes;
        payload.Begin(arena, buffer, isPeek ? BufferReturn.None : holdsTooMuch ? BufferReturn.AtEnd : BufferReturn.OnceCopied);

        // Whoever takes the message may return its buffer at any time.
        if (isPeek)
            payload.Read();
    }

    private void Recycle(ArenaPayload payload)
    {
        Interlocked.Add(ref _heldBytes, -payload.Length);
        payload.End();
        Enter();
        if (_sparePayloads.Count < MaxSpares)
            _sparePayloads.Push(payload);
        _lock.Exit(useMemoryBarrier: false);
    }

    private Lease Rent()
    {
        if (_ready is not Lease ready)
            return RentSpare();
        _ready = null;
        return ready;
    }

    private Lease RentSpare()
    {
        Enter();
        Lease? lease = _spare;
        if (lease is not null)
            (_spare, _spareCount) = (lease.NextSpare, _spareCount - 1);
        _lock.Exit(useMemoryBarrier: false);
        return lease ?? NewLease();
    }

    private Lease NewLease()
    {
        var lease = new Lease(this, connection) { OwnBuffer = GC.AllocateArray<byte>(BufferSize, pinned: true) };
        var memory = new Mapping(Marshal.UnsafeAddrOfPinnedArrayElement(lease.OwnBuffer, 0), BufferSize);
        lease.Begin(memory, replyNeedsAttestation: false);
        return lease;
    }

    private void Enter()
    {
        bool taken = false;
        _lock.Enter(ref taken);
    }
}
