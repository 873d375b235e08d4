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
    private TrafficCounts _appended;

    private uint _head;
    private uint _publishedHead;
    private uint _seenPeerTail;
    private LaneRecord _front;
    private bool _hasFront;
    private bool _isUndecided;

    // The calls before this position have been recorded as owed a reply. It is never behind the head.
    private uint _scanEnd;

    // A lower bound for the peer's stamps: a record cannot have been written before we freed its place, one lap earlier. This
    // limits how far a false stamp can move a message ahead of others.
    private ulong _stampFloor;
    private ulong _nextStampFloor;

    public uint PublishedTail => _publishedTail;

    /// <summary>
    /// Whether the last <see cref="FindFront"/> found records in a closing lane, and the broker has not yet decided whether they
    /// count as sent.
    /// </summary>
    public bool IsUndecided => _isUndecided && !lane.IsBroken;

    /// <summary>Whether <see cref="TryScanNextCall"/> has already passed the front.</summary>
    public bool IsFrontScanned => _scanEnd != _head;

    public uint PeerTail => Volatile.Read(ref Theirs.Tail);

    /// <summary>Our copy of the oldest record, once <see cref="FindFront"/> has found one.</summary>
    public ref readonly LaneRecord Front => ref _front;

    public ReadOnlySpan<byte> FrontPayload =>
        lane.PeerMemory.Span(LaneLayout.RecordAt(track, _head) + LaneRecord.Length, (int)_front.PayloadLength);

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

    /// <summary>
    /// Writes a record. The caller must have checked for room, and may amend it until <see cref="TryPublish"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref LaneRecord Append(in LaneRecord record, ReadOnlySpan<byte> payload)
    {
        uint size = LaneLayout.RecordSize((uint)payload.Length);
        if (RestOfLap(_tail) < size)
        {
            lane.OwnMemory.At<LaneRecord>(LaneLayout.RecordAt(track, _tail)) = new LaneRecord { Kind = LaneRecordKind.Skip };
            _tail += RestOfLap(_tail);
        }
        int at = LaneLayout.RecordAt(track, _tail);
        ref LaneRecord written = ref lane.OwnMemory.At<LaneRecord>(at);
        written = record;
        written.PayloadLength = (uint)payload.Length;
        payload.CopyTo(lane.OwnMemory.Span(at + LaneRecord.Length, payload.Length));
        _tail += size;
        _appended += new TrafficCounts(1, (ulong)payload.Length);
        return ref written;
    }

    /// <summary>
    /// Publishes the appended records, and wakes the peer if it sleeps. Returns false if the lane closed first, in which case
    /// nothing appended since the last call was sent.
    /// </summary>
    public bool TryPublish()
    {
        uint before = _publishedTail;

        // Read the sleep count before publishing the tail. Only a sleeper counted by then is sure to be woken below. A later one
        // may have read the new tail and go to sleep after our wake-up, so the next publication must wake it.
        uint earlierSleeps = Volatile.Read(ref Theirs.Sleeps);
        Interlocked.Exchange(ref Ours.Tail, _publishedTail = _tail);
        if (lane.HasBegunToClose && lane.SettleOwnTails()[track] == before)
            return false;

        Ours.Sent = _appended;
        if (Volatile.Read(ref Theirs.Sleeps) != _wokenAtSleep)
        {
            _wokenAtSleep = earlierSleeps;
            Futex.Wake(ref Ours.Tail, uint.MaxValue);
        }
        return true;
    }

    /// <summary>Asks the peer for a wake-up. The caller must look for records once more before sleeping.</summary>
    public FutexWaiter Arm()
    {
        var waiter = FutexWaiter.For(ref Theirs.Tail, PeerTail);
        Interlocked.Increment(ref Ours.Sleeps);
        return waiter;
    }

    /// <summary>Finds the oldest unread record, and returns whether there is one. An invalid record breaks the lane.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool FindFront()
    {
        while (!_hasFront && !lane.IsBroken && (_head != _seenPeerTail || TryRefresh(_head)))
            ReadFront();
        return _hasFront;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Consume()
    {
        Advance(LaneLayout.RecordSize(_front.PayloadLength));
        _hasFront = false;
    }

    /// <summary>Finds the next unread call that it has not found before, and leaves it unread.</summary>
    public bool TryScanNextCall(out LaneRecord call)
    {
        call = default;
        while (!lane.IsBroken && (_scanEnd != _seenPeerTail || TryRefresh(_scanEnd))
            && TryRead(_scanEnd, out call, out uint size))
        {
            _scanEnd += size;
            if (call.Kind == LaneRecordKind.Call)
                return true;
        }
        return false;
    }

    private static uint RestOfLap(uint position) => LaneLayout.RingSize - (position % LaneLayout.RingSize);

    /// <summary>
    /// Reads the peer's tail again, and returns whether it has moved past <paramref name="position"/>, the tail as last seen.
    /// </summary>
    private bool TryRefresh(uint position)
    {
        // Prefetch the record together with the tail, so that a new record costs one wait for the other core and not two.
        lane.PeerMemory.Prefetch((ulong)LaneLayout.RecordAt(track, position));

        // Read the tail before the state: a tail that was read before the closing began cannot be past the final one.
        uint tail = PeerTail;
        if (!lane.HasBegunToClose)
            return (_seenPeerTail = tail) != position;

        LaneSlot? closed = lane.FindClosed();
        _isUndecided = closed is null && tail != position && position == _head;
        return closed is LaneSlot slot && (_seenPeerTail = slot.PeerFinalTails[track]) != position;
    }

    private void ReadFront()
    {
        uint ahead = _seenPeerTail - _head > ReadAhead ? ReadAhead - 256 : 0;
        lane.PeerMemory.Prefetch((ulong)LaneLayout.RecordAt(track, _head + ahead));
        if (!TryRead(_head, out _front, out uint size))
            return;
        if (_front.Kind == LaneRecordKind.Skip)
        {
            Advance(size);
            return;
        }
        _front.Stamp = Math.Max(_front.Stamp, _stampFloor);
        _hasFront = true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryRead(uint position, out LaneRecord record, out uint size)
    {
        uint available = _seenPeerTail - position;
        record = lane.PeerMemory.At<LaneRecord>(LaneLayout.RecordAt(track, position));
        size = record.Kind == LaneRecordKind.Skip ? RestOfLap(position) : LaneLayout.RecordSize(record.PayloadLength);
        if (_seenPeerTail - _head <= LaneLayout.RingSize && available <= LaneLayout.RingSize && size <= available
            && size <= RestOfLap(position) && IsAllowed(record))
        {
            return true;
        }
        lane.Break();
        return false;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool IsAllowed(in LaneRecord record) => record.Kind == LaneRecordKind.Skip
        || (record.PayloadLength <= LaneLayout.MaxPayloadSize && record.PayloadType != PayloadType.Notification
            && record.NameNumber <= lane.OwnNames.Length
            && (track == LaneTrack.Replies
                ? record.Kind == LaneRecordKind.Reply
                : record.Kind is LaneRecordKind.Plain or LaneRecordKind.Call && (lane.Rights & LaneRights.Receive) != 0));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Advance(uint size)
    {
        if ((_head += size) % LaneLayout.RingSize == 0)
            (_stampFloor, _nextStampFloor) = (_nextStampFloor, Clock.Monotonic);
        if ((int)(_scanEnd - _head) < 0)
            _scanEnd = _head;

        // Publish the head only now and then. A producer that waits for room polls that word, which makes each write a cache
        // miss.
        if (_head - _publishedHead >= LaneLayout.PublishHeadEvery)
            Volatile.Write(ref Ours.Head, _publishedHead = _head);
    }
}
