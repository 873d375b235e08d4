namespace Kdbus.Lanes;

/// <summary>
/// Our part on a lane whose unread messages the broker may move to an activator: as the receiver we agree with it on who gets
/// each record, and as the sender we tell it where it can read. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class MovableRecords(LaneSet set, Lane lane)
{
    private uint _oldest;

    /// <summary>
    /// Whether we have passed a record since a move began. Our head must not be published from then on: the peer may still have
    /// one send under way, which would overwrite what the broker has yet to read.
    /// </summary>
    public bool HasMoveBegun { get; private set; }

    private ref LaneProgress Progress => ref set.SlotAt(lane.Index).Progress;

    /// <summary>Whether the broker has taken one of the peer's records that we have not passed yet.</summary>
    public bool HasMoved(in LaneRecord record) => Progress.MovedNames.Contains(record.NameNumber);

    /// <summary>Passes the peer's next record. Returns false if the broker took it first.</summary>
    public bool TryTake(in LaneRecord record, uint size)
    {
        LaneNameSet moved = Progress.Advance(size);
        HasMoveBegun = !moved.IsEmpty;
        return !moved.Contains(record.NameNumber);
    }

    /// <summary>
    /// Gives up our records that lie before the peer's head, and returns the position up to which we may now overwrite. That is
    /// the start of a record, whatever the peer has written as its head.
    /// </summary>
    public uint FreeUpTo(uint peerHead, uint tail)
    {
        uint oldest = _oldest;
        while (oldest != tail && SizeAt(oldest) is uint size && size <= peerHead - oldest)
            oldest += size;
        if (oldest != _oldest)
        {
            ref TrackHeader header = ref lane.OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(LaneTrack.Messages));
            Interlocked.Exchange(ref header.OldestRecord, _oldest = oldest);
        }
        return oldest;
    }

    private uint SizeAt(uint position) =>
        LaneLayout.SizeAt(position, lane.OwnMemory.At<LaneRecord>(LaneLayout.RecordAt(LaneTrack.Messages, position)));
}
