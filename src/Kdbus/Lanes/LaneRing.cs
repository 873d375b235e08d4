using System.Runtime.CompilerServices;

namespace Kdbus.Lanes;

/// <summary>
/// One track of a lane: the ring that we write, and the peer's that we read. All of the peer's memory is untrusted, so each
/// word of it is read once and then checked. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class LaneRing(Lane lane, LaneTrack track)
{
    private const uint ReadAhead = 1024;

    private uint _tail;
    private uint _publishedTail;
    private uint _seenPeerHead;
    private uint _wokenAtSleep;
    private Volume _appended;

    private uint _head;
    private uint _publishedHead;
    private uint _seenPeerTail;
    private LaneRecord? _front;

    // A record cannot have been written before we freed its place, a lap earlier. That bounds how far a false stamp leads.
    private ulong _stampFloor;
    private ulong _nextStampFloor;

    public uint PeerTail => Volatile.Read(ref Theirs.Tail);

    private ref TrackHeader Ours => ref lane.OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(track));

    private ref TrackHeader Theirs => ref lane.PeerMemory.At<TrackHeader>(LaneLayout.HeaderAt(track));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool HasRoomFor(int payloadLength)
    {
        uint size = LaneLayout.RecordSize((uint)payloadLength);
        uint end = _tail + size + (RestOfLap(_tail) < size ? RestOfLap(_tail) : 0);
        return end - _seenPeerHead <= LaneLayout.RingSize
            || end - (_seenPeerHead = Volatile.Read(ref Theirs.Head)) <= LaneLayout.RingSize;
    }

    /// <summary>Writes a record for which there is room. The peer sees it after <see cref="TryPublish"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Append(LaneRecord record, ReadOnlySpan<byte> payload)
    {
        uint size = LaneLayout.RecordSize(record.PayloadLength = (uint)payload.Length);
        if (RestOfLap(_tail) < size)
        {
            lane.OwnMemory.At<LaneRecord>(LaneLayout.RecordAt(track, _tail)) = new LaneRecord { Kind = LaneRecordKind.Skip };
            _tail += RestOfLap(_tail);
        }
        int at = LaneLayout.RecordAt(track, _tail);
        lane.OwnMemory.At<LaneRecord>(at) = record;
        payload.CopyTo(lane.OwnMemory.Span(at + LaneRecord.Length, payload.Length));
        _tail += size;
        _appended += new Volume(1, record.PayloadLength);
    }

    /// <summary>False if the lane closed first: then nothing appended since the last call was sent.</summary>
    public bool TryPublish()
    {
        uint before = _publishedTail;
        Interlocked.Exchange(ref Ours.Tail, _publishedTail = _tail);
        if (lane.FindClosing() is LaneSlot closed && closed.OwnFinalTails[track] == before)
            return false;

        Ours.Sent = _appended;
        uint sleeps = Volatile.Read(ref Theirs.Sleeps);
        if (sleeps != _wokenAtSleep)
        {
            _wokenAtSleep = sleeps;
            Futex.Wake(ref Ours.Tail, uint.MaxValue);
        }
        return true;
    }

    /// <summary>Asks the peer for a wake-up. Look for records once more before sleeping.</summary>
    public FutexWaiter Arm()
    {
        var waiter = FutexWaiter.For(ref Theirs.Tail, PeerTail);
        Interlocked.Increment(ref Ours.Sleeps);
        return waiter;
    }

    /// <summary>Our copy of the oldest record. Rubbish in its place breaks the lane.</summary>
    public bool TryPeek(out LaneRecord record)
    {
        while (_front is null && !lane.IsBroken && (_head != _seenPeerTail || TryRefresh()))
            ReadFront();
        record = _front.GetValueOrDefault();
        return _front is not null;
    }

    public ReadOnlySpan<byte> PayloadOf(in LaneRecord front) =>
        lane.PeerMemory.Span(LaneLayout.RecordAt(track, _head) + LaneRecord.Length, (int)front.PayloadLength);

    public void Consume()
    {
        Advance(LaneLayout.RecordSize(_front!.Value.PayloadLength));
        _front = null;
    }

    private static uint RestOfLap(uint position) => LaneLayout.RingSize - (position % LaneLayout.RingSize);

    private bool TryRefresh()
    {
        // In this order: a tail that was read before the closing began is within the final one.
        uint tail = PeerTail;
        _seenPeerTail = lane.FindClosing() is LaneSlot closed ? closed.PeerFinalTails[track] : tail;
        return _seenPeerTail != _head;
    }

    private void ReadFront()
    {
        int at = LaneLayout.RecordAt(track, _head);
        uint available = _seenPeerTail - _head;
        lane.PeerMemory.Prefetch((ulong)(available > ReadAhead ? LaneLayout.RecordAt(track, _head + ReadAhead - 256) : at));
        LaneRecord record = lane.PeerMemory.At<LaneRecord>(at);
        uint size = record.Kind == LaneRecordKind.Skip ? RestOfLap(_head) : LaneLayout.RecordSize(record.PayloadLength);
        if (available > LaneLayout.RingSize || size > available || size > RestOfLap(_head) || !IsAllowed(record))
        {
            lane.Break();
        }
        else if (record.Kind == LaneRecordKind.Skip)
        {
            Advance(size);
        }
        else
        {
            record.Stamp = Math.Max(record.Stamp, _stampFloor);
            _front = record;
        }
    }

    private bool IsAllowed(in LaneRecord record) => record.Kind == LaneRecordKind.Skip
        || (record.PayloadLength <= LaneLayout.LargestPayload && record.PayloadType != PayloadType.Notification
            && record.NameNumber <= lane.OwnNames.Length
            && (track == LaneTrack.Replies
                ? record.Kind == LaneRecordKind.Reply
                : record.Kind is LaneRecordKind.Plain or LaneRecordKind.Call && (lane.Rights & LaneRights.Receive) != 0));

    private void Advance(uint size)
    {
        if ((_head += size) % LaneLayout.RingSize == 0)
            (_stampFloor, _nextStampFloor) = (_nextStampFloor, Clock.Monotonic);
        // Not for each record: a producer that waits for room reads that word all the time, and makes each write a miss.
        if (_head - _publishedHead >= LaneLayout.PublishHeadEvery)
            Volatile.Write(ref Ours.Head, _publishedHead = _head);
    }
}
