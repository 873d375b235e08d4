using System.Runtime.CompilerServices;

namespace Kdbus.Lanes;

/// <summary>
/// Agrees with the broker on which names a lane still carries, so that it can stay open when an end loses a name that was never
/// used on it. The caller holds the lock of the <see cref="LaneSet"/>.
/// <para>
/// We mark a name as used and then read whether it is withdrawn. The broker withdraws it and then reads whether it is used. So
/// either we do not send by that name, or the broker closes the lane.
/// </para>
/// </summary>
internal sealed class LaneNames(LaneSet set, Lane lane)
{
    private LaneNameSet _marked;
    private LaneNameSet _usable;

    private ref LaneSlot Slot => ref set.SlotAt(lane.Index);

    /// <summary>Whether we may send to the peer's name with this number for as long as the lane is open.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryUse(int nameNumber) => _usable.Contains(nameNumber) || TryUseFirst(nameNumber);

    /// <summary>Whether the peer was told, before it had used our name with this number, that it must not.</summary>
    public bool IsOwnWithdrawn(int nameNumber) => LaneNameSet.Read(ref Slot.WithdrawnOwnNames).Contains(nameNumber);

    private bool TryUseFirst(int nameNumber)
    {
        // Only a lane of revision 1 has more names, and any change of names closes it.
        if (nameNumber > LaneNameSet.Capacity)
            return true;

        // Look first as well, so that a name that is long gone is not marked.
        if (IsPeersWithdrawn(nameNumber))
            return false;
        _marked |= LaneNameSet.Of(nameNumber);
        _marked.Publish(ref lane.OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(LaneTrack.Messages)).UsedNames);
        if (IsPeersWithdrawn(nameNumber))
            return false;
        _usable |= LaneNameSet.Of(nameNumber);
        return true;
    }

    private bool IsPeersWithdrawn(int nameNumber) => LaneNameSet.Read(ref Slot.WithdrawnPeerNames).Contains(nameNumber);
}
