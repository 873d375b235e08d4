using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Signals;

namespace Kdbus.Lanes;

/// <summary>
/// One track of a lane: the ring that we write, and the peer's that we read. All of the peer's memory is untrusted, so each
/// word of it is read once and then checked. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class LaneRing(Lane lane, LaneTrack track, MovableRecords? movable = null)
{
    private const uint ReadAhead = 1024;

    // An honest peer can give up all its open calls and skip to the next lap. More could keep a reader busy for ever.
    private const int MostRecordsBetweenMessages = LaneLayout.OpenCalls + 1;

    // Each is null unless the broker may move the records of that direction to an activator.
    private readonly MovableRecords? _movableSent = (lane.Rights & LaneRights.SendMovable) != 0 ? movable : null;
    private readonly MovableRecords? _movableReceived = (lane.Rights & LaneRights.ReceiveMovable) != 0 ? movable : null;

    private uint _tail;
    private uint _publishedTail;
    private uint _seenPeerHead;
    private uint _wokenAtSleep;
    private uint _rungAtRequest;
    private TrafficCounts _appended;

    private uint _head;
    private uint _publishedHead;
    private uint _seenPeerTail;
    private LaneRecord _front;
    private ArenaBuffer _frontBuffer;
    private bool _hasFront;
    private bool _isUndecided;
    private uint _seenAbandonEnd;

    // The calls before this position have been recorded as owed a reply. It is never behind the head.
    private uint _scanEnd;

    // A lower bound for the peer's stamps: a record cannot have been written before we freed its place, one lap earlier. This
    // limits how far a false stamp can move a message ahead of others.
    private ulong _stampFloor;
    private ulong _nextStampFloor;

    public LaneTrack Track => track;

    public uint PublishedTail => _publishedTail;

    public bool HasFront => _hasFront && !HasFrontMoved;

    /// <summary>Whether <see cref="FindFront"/> might find anything. This is cheaper.</summary>
    public bool HasNews => _head != _seenPeerTail || PeerTail != _seenPeerTail;

    /// <summary>The pass of the <see cref="LaneMerge"/> during or after which the latest records were first seen.</summary>
    public long SeenInPass { get; private set; }

    /// <summary>Whether we have told the peer that we do not look at its records.</summary>
    public bool IsParked { get; private set; }

    /// <summary>Whether the peer does not look at our records. Read it after <see cref="BeginWriting"/>.</summary>
    public bool IsParkedByPeer => Volatile.Read(ref Theirs.IsParked) != 0;

    public bool IsPeerWriting => Volatile.Read(ref Theirs.IsWriting) != 0;

    public uint PeerDetours => Volatile.Read(ref Theirs.Detours);

    /// <summary>Whether the peer has given up calls that <see cref="TryScanNextCall"/> may not have found yet.</summary>
    public bool HasNewAbandons => Volatile.Read(ref Theirs.AbandonEnd) != _seenAbandonEnd;

    /// <summary>
    /// Whether the last <see cref="FindFront"/> found records in a closing lane, and the broker has not yet decided whether they
    /// count as sent.
    /// </summary>
    public bool IsUndecided => _isUndecided && !lane.IsBroken;

    /// <summary>Whether <see cref="TryScanNextCall"/> has already passed the front.</summary>
    public bool IsFrontScanned => _scanEnd != _head;

    /// <summary>Whether a call being answered may be unread, and so may move. The broker must then see its reply.</summary>
    public bool MayMoveScannedCall => _movableReceived is not null && IsFrontScanned;

    public uint PeerTail => Volatile.Read(ref Theirs.Tail);

    /// <summary>Our copy of the oldest record, once <see cref="FindFront"/> has found one.</summary>
    public ref readonly LaneRecord Front => ref _front;

    public ReadOnlySpan<byte> FrontPayload =>
        lane.PeerMemory.Span(LaneLayout.RecordAt(track, _head) + LaneRecord.Length, (int)_front.PayloadLength);

    /// <summary>Our checked copy of where the payload lies, if the front says that it is in the arena.</summary>
    public ref readonly ArenaBuffer FrontBuffer => ref _frontBuffer;

    private bool HasFrontMoved => _movableReceived is not null && _movableReceived.HasMoved(_front);

    private ref TrackHeader Ours => ref lane.OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(track));

    private ref TrackHeader Theirs => ref lane.PeerMemory.At<TrackHeader>(LaneLayout.HeaderAt(track));

    /// <summary>
    /// Tells the peer that we are about to act on what it has told us, with a full fence. The peer writes its word before it
    /// reads this one, so either we see its word, or it sees that we are writing or what we have written.
    /// </summary>
    public void BeginWriting() => Interlocked.Exchange(ref Ours.IsWriting, 1);

    public void EndWriting() => Volatile.Write(ref Ours.IsWriting, 0);

    public void CountDetour() => Volatile.Write(ref Ours.Detours, Ours.Detours + 1);

    /// <summary>Whether a record fits, and leaves room for a number of empty ones.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool HasRoomFor(int payloadLength, int reservedRecords = 0)
    {
        uint size = LaneLayout.RecordSize((uint)payloadLength);
        uint reserved = (uint)reservedRecords * LaneLayout.RecordSize(0);
        uint rest = LaneLayout.RestOfLap(_tail);
        uint end = _tail + size + (rest < size ? rest : 0) + reserved;
        return end - _seenPeerHead <= LaneLayout.RingSize
            || end - (_seenPeerHead = ReadPeerHead()) <= LaneLayout.RingSize;
    }

    /// <summary>
    /// Writes a record. The caller must have checked for room, and may amend it until <see cref="TryPublish"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref LaneRecord Append(in LaneRecord record, ReadOnlySpan<byte> payload)
    {
        uint size = LaneLayout.RecordSize((uint)payload.Length);
        if (LaneLayout.RestOfLap(_tail) < size)
        {
            lane.OwnMemory.At<LaneRecord>(LaneLayout.RecordAt(track, _tail)) = new LaneRecord { Kind = LaneRecordKind.Skip };
            _tail += LaneLayout.RestOfLap(_tail);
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

    /// <summary>Like the other overload, for a payload that may lie in the arena.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref LaneRecord Append(in LaneRecord record, in LanePayload payload)
    {
        ref LaneRecord written = ref Append(record, payload.Bytes);
        if ((written.Place = payload.Place) == PayloadPlace.InArena)
            _appended += new TrafficCounts(0, MemoryMarshal.Read<ArenaBuffer>(payload.Bytes).Length - ArenaBuffer.Size);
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

        // Unlike a futex wake-up, a ring stays pending until it is heard.
        if (Volatile.Read(ref Theirs.BellRequests) is var requests && requests != _rungAtRequest)
        {
            _rungAtRequest = requests;
            lane.Bell?.Ring();
        }
        return true;
    }

    /// <summary>
    /// Tells the peer that a call is given up, with a full fence. Returns false if the lane closed first or has no room.
    /// </summary>
    public bool TryPublishAbandon(ulong cookie)
    {
        if (!HasRoomFor(0))
            return false;
        TrafficCounts messages = _appended;
        Append(new LaneRecord { Kind = LaneRecordKind.Abandon, PayloadType = PayloadType.Raw, Cookie = cookie }, []);
        _appended = messages;
        if (!TryPublish())
            return false;
        Interlocked.Exchange(ref Ours.AbandonEnd, _tail);
        return true;
    }

    /// <summary>Tells the peer to send no more on this track, unless it has sent something unread or is about to.</summary>
    public bool TryPark()
    {
        Interlocked.Exchange(ref Ours.IsParked, 1);
        if (!IsPeerWriting && !HasNews)
            return IsParked = true;
        Unpark();
        return false;
    }

    public void Unpark()
    {
        Volatile.Write(ref Ours.IsParked, 0);
        IsParked = false;
    }

    /// <summary>Asks the peer to ring the bell. The caller must look for records once more before sleeping.</summary>
    public void RequestBell() => Interlocked.Increment(ref Ours.BellRequests);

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
        if (_hasFront && HasFrontMoved)
            TryConsume();
        for (int passed = 0; !_hasFront && !lane.IsBroken && (_head != _seenPeerTail || TryRefresh(_head)); passed++)
        {
            // Any number of records may have moved, but only from a lane that has closed, and so has an end.
            if (passed <= MostRecordsBetweenMessages || _movableReceived is { HasMoveBegun: true })
                ReadFront();
            else
                lane.Break();
        }
        return _hasFront;
    }

    /// <summary>Has a front that lies in the arena checked again before it is used, now that the arena has gone.</summary>
    public void ForgetFrontInArena() => _hasFront &= _front.Place == PayloadPlace.InRing;

    /// <summary>Passes the front. Returns false if the broker has just moved it, and then it must not be used.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryConsume()
    {
        _hasFront = false;
        return Advance(LaneLayout.RecordSize(_front.PayloadLength));
    }

    /// <summary>Finds the next unread call or abandonment that it has not found before, and leaves it unread.</summary>
    public bool TryScanNextCall(out LaneRecord call)
    {
        call = default;
        SeeAbandons();
        while (!lane.IsBroken && (_scanEnd != _seenPeerTail || TryRefresh(_scanEnd))
            && TryRead(_scanEnd, out call, out uint size))
        {
            _scanEnd += size;
            if (call.Kind is LaneRecordKind.Call or LaneRecordKind.Abandon)
                return true;
        }
        return false;
    }

    public bool HasUnreadCall(ulong cookie)
    {
        uint position = _head;
        while (!lane.IsBroken && (position != _seenPeerTail || TryRefresh(position))
            && TryRead(position, out LaneRecord record, out uint size))
        {
            if (record.Kind == LaneRecordKind.Call && record.Cookie == cookie)
                return true;
            position += size;
        }
        return false;
    }

    private uint ReadPeerHead()
    {
        uint head = Volatile.Read(ref Theirs.Head);
        return _movableSent?.FreeUpTo(head, _publishedTail) ?? head;
    }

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
            return TrySee(tail);

        LaneSlot? closed = lane.FindClosed();
        _isUndecided = closed is null && tail != position && position == _head;
        return closed is LaneSlot slot && TrySee(slot.PeerFinalTails[track]);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TrySee(uint tail)
    {
        if (tail == _seenPeerTail)
            return false;
        (_seenPeerTail, SeenInPass) = (tail, lane.Pass);
        return true;
    }

    /// <summary>
    /// Makes the peer's abandonments readable even while the lane is closing. The peer announces one only after it has made sure
    /// that it counts as sent.
    /// </summary>
    private void SeeAbandons()
    {
        // As in TryRefresh, read the tail before the state.
        uint end = Volatile.Read(ref Theirs.AbandonEnd);
        if (end != _seenAbandonEnd && (int)(end - _seenPeerTail) > 0 && (int)(PeerTail - end) >= 0 && lane.FindClosed() is null)
            TrySee(end);
        _seenAbandonEnd = end;
    }

    private void ReadFront()
    {
        uint ahead = _seenPeerTail - _head > ReadAhead ? ReadAhead - 256 : 0;
        lane.PeerMemory.Prefetch((ulong)LaneLayout.RecordAt(track, _head + ahead));
        if (!TryRead(_head, out _front, out uint size))
            return;
        if (_front.Kind is LaneRecordKind.Skip or LaneRecordKind.Abandon || HasFrontMoved)
        {
            if (_front.Kind == LaneRecordKind.Abandon && !IsFrontScanned)
                lane.OnAbandoned(_front.Cookie);
            Advance(size);
            return;
        }
        _front.Stamp = Math.Max(_front.Stamp, _stampFloor);
        if (_front.Place == PayloadPlace.InRing || TryReadFrontBuffer())
            _hasFront = true;
        else
            lane.Break();
    }

    private bool TryReadFrontBuffer() =>
        _front is { Place: PayloadPlace.InArena, PayloadLength: ArenaBuffer.Size } && _front.PayloadType != TopicList.PayloadType
        && _movableReceived is null && lane.PeerArena is PeerArena arena
        && arena.Holds(_frontBuffer = MemoryMarshal.Read<ArenaBuffer>(FrontPayload));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryRead(uint position, out LaneRecord record, out uint size)
    {
        uint available = _seenPeerTail - position;
        record = lane.PeerMemory.At<LaneRecord>(LaneLayout.RecordAt(track, position));
        size = LaneLayout.SizeAt(position, record);
        if (_seenPeerTail - _head <= LaneLayout.RingSize && available <= LaneLayout.RingSize && size <= available
            && size <= LaneLayout.RestOfLap(position) && IsAllowed(record))
        {
            return true;
        }
        lane.Break();
        return false;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool IsAllowed(in LaneRecord record) => record.Kind == LaneRecordKind.Skip
        || (record.PayloadLength <= LaneLayout.MaxPayloadSize && record.PayloadType != PayloadType.Notification
            && (record.NameNumber == 0
                || (record.NameNumber <= lane.OwnNames.Length && !lane.Names.IsOwnWithdrawn(record.NameNumber)))
            && (track == LaneTrack.Replies
                ? record.Kind == LaneRecordKind.Reply
                : record.Kind is LaneRecordKind.Plain or LaneRecordKind.Call or LaneRecordKind.Abandon
                    && (lane.Rights & LaneRights.Receive) != 0));

    /// <summary>Passes the record at the head, and returns whether it is ours and not the broker's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool Advance(uint size)
    {
        bool isOurs = _movableReceived?.TryTake(_front, size) ?? true;
        if ((_head += size) % LaneLayout.RingSize == 0)
            (_stampFloor, _nextStampFloor) = (_nextStampFloor, Clock.Monotonic);
        if ((int)(_scanEnd - _head) < 0)
            _scanEnd = _head;

        // Publish the head only now and then. A producer that waits for room polls that word, which makes each write a cache
        // miss.
        if (_head - _publishedHead >= LaneLayout.PublishHeadEvery && _movableReceived is not { HasMoveBegun: true })
            Volatile.Write(ref Ours.Head, _publishedHead = _head);
        return isOurs;
    }
}
