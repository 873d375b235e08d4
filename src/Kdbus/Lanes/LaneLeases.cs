using System.Runtime.InteropServices;
using Kdbus.Memory;

namespace Kdbus.Lanes;

/// <summary>
/// Copies a message out of a peer's ring, where it could still be rewritten, and lays it out as it would lie in the pool.
/// </summary>
internal sealed class LaneLeases(BusConnection connection) : ILender
{
    private const int BufferSize = 512 + LaneLayout.LargestPayload;
    private const int MostSpares = 256;

    private SpinLock _lock = new(enableThreadOwnerTracking: false);
    private Lease? _spare;
    private int _spareCount;

    public Lease CopyOut(Lane lane, in LaneRecord record, ReadOnlySpan<byte> payload)
    {
        Lease lease = Rent();
        var memory = new Mapping(Marshal.UnsafeAddrOfPinnedArrayElement(lease.OwnBuffer!, 0), BufferSize);
        ReadOnlySpan<byte> name = record.NameNumber == 0 ? [] : lane.OwnNames[record.NameNumber - 1];
        int nameItem = name.IsEmpty ? 0 : ItemHeader.Length + name.Length + 1;
        int vecAt = MessageHeader.Length + Alignment.Pad8(nameItem);
        int payloadAt = vecAt + (payload.IsEmpty ? 0 : PayloadVec.ItemLength);

        memory.At<MessageHeader>(0) = new MessageHeader
        {
            Size = (ulong)payloadAt,
            Flags = record.Kind == LaneRecordKind.Call ? MessageFlags.ExpectReply : MessageFlags.None,
            Destination = name.IsEmpty ? connection.Id : ConnectionId.None,
            Source = lane.Peer,
            PayloadType = record.PayloadType,
            Cookie = record.Cookie,
            DeadlineOrReplyCookie = record.Kind == LaneRecordKind.Plain ? 0 : record.DeadlineOrReplyCookie,
        };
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
        lease.Begin(memory, replyNeedsAttestation: false);
        lease.Lane = lane;
        return lease;
    }

    public void Return(Lease lease, long version)
    {
        Receiving.PayloadViews? views = null;
        Enter();
        if (lease.Version == version)
        {
            (_, views) = lease.End();
            lease.Lane = null;
            if (_spareCount < MostSpares)
                (lease.NextSpare, _spare, _spareCount) = (_spare, lease, _spareCount + 1);
        }
        _lock.Exit(useMemoryBarrier: false);
        views?.Close(null);
    }

    private Lease Rent()
    {
        Enter();
        Lease? lease = _spare;
        if (lease is not null)
            (_spare, _spareCount) = (lease.NextSpare, _spareCount - 1);
        _lock.Exit(useMemoryBarrier: false);
        return lease ?? new Lease(this, connection) { OwnBuffer = GC.AllocateArray<byte>(BufferSize, pinned: true) };
    }

    private void Enter()
    {
        bool taken = false;
        _lock.Enter(ref taken);
    }
}
