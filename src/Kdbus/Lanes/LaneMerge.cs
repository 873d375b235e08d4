using System.Runtime.CompilerServices;

namespace Kdbus.Lanes;

/// <summary>
/// Finds the oldest message on a connection's lanes. It looks at the lanes in passes. Once a message has been seen, everything
/// that was sent before it began is visible, so a message can be taken once a later pass has found nothing older. One pass thus
/// serves many messages.
/// <para>
/// A lane that stays idle while others are busy is parked: no pass looks at it, and its peer sends through the broker, which
/// ends the parking. The caller holds the lock of the <see cref="LaneSet"/>.
/// </para>
/// </summary>
internal sealed class LaneMerge
{
    // After about this many passes that found messages, an idle lane has cost as much as one message through the broker.
    private const int PassesPerSweep = 8192;

    // What a sleep counts as, in passes.
    private const int SleepCost = 8;

    private readonly List<Lane> _watched = [];
    private readonly PriorityQueue<Lane, ulong> _fronts = new();
    private bool _isUndecided;
    private long _takenAtSweep;
    private int _untilSweep = PassesPerSweep;
    private long _countedPass;

    /// <summary>The lanes that are not parked.</summary>
    public List<Lane> Watched => _watched;

    /// <summary>The number of the latest pass.</summary>
    public long Pass { get; private set; }

    /// <summary>How many messages have been taken.</summary>
    public long Taken { get; private set; }

    /// <summary>How many lanes are parked. This may be read without the lock, as a hint.</summary>
    public int ParkedCount { get; private set; }

    public void Add(Lane lane)
    {
        _watched.Add(lane);
        lane.LastTaken = Taken + 1;
    }

    public void Remove(Lane lane) => _watched.Remove(lane);

    /// <summary>Parks a lane, unless it has unread messages or its peer knows nothing of parking.</summary>
    public bool TryPark(Lane lane)
    {
        if (lane is not { IsSecondRevision: true, IsOpen: true, Messages.IsParked: false } || !lane.Messages.TryPark())
            return false;
        Remove(lane);
        ParkedCount++;
        return true;
    }

    /// <summary>Watches a lane again, unless it is not parked. Those who sleep must then be woken, to arm it.</summary>
    public bool TryUnpark(Lane lane)
    {
        if (!lane.Messages.IsParked)
            return false;
        lane.Messages.Unpark();
        ParkedCount--;
        Add(lane);
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void NoteTaken(Lane lane)
    {
        lane.LastTaken = ++Taken;
        if (_countedPass == Pass)
            return;
        _countedPass = Pass;
        if (--_untilSweep <= 0)
            ParkIdleLanes();
    }

    public void NoteSleep()
    {
        if ((_untilSweep -= SleepCost) <= 0)
            ParkIdleLanes();
    }

    /// <summary>Returns the lane whose first message is the oldest.</summary>
    /// <param name="afresh">Whether to make a pass in any case, so as to see all that has been sent by now.</param>
    /// <param name="isUndecided">Whether a closing lane may turn out to have an older one.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Lane? FindOldest(bool afresh, out bool isUndecided)
    {
        if (_watched.Count != 1 || _fronts.Count > 0)
            return FindOldestOfSeveral(afresh, out isUndecided);
        Lane only = _watched[0];
        bool hasFront = only.Messages.FindFront();
        isUndecided = !hasFront && only.Messages.IsUndecided;
        return hasFront ? only : null;
    }

    private Lane? FindOldestOfSeveral(bool afresh, out bool isUndecided)
    {
        Lane? oldest = PeekFronts();
        for (bool needsPass = afresh || oldest is null || _isUndecided; needsPass || oldest?.Messages.SeenInPass == Pass;)
        {
            MakePass();
            (oldest, needsPass) = (PeekFronts(), false);
        }
        isUndecided = _isUndecided;
        return oldest;
    }

    private void MakePass()
    {
        Pass++;
        _isUndecided = false;
        foreach (Lane lane in _watched)
        {
            if (!lane.IsAmongFronts && lane.Messages.HasNews)
                FileFront(lane);
        }
    }

    /// <summary>Returns the lane with the oldest known message. A lane whose message was taken is first filed anew.</summary>
    private Lane? PeekFronts()
    {
        while (_fronts.TryPeek(out Lane? lane, out ulong stamp))
        {
            if (lane.Messages.HasFront && lane.Messages.Front.Stamp == stamp)
                return lane;
            _fronts.Dequeue().IsAmongFronts = false;
            if (lane.Messages.HasNews)
                FileFront(lane);
        }
        return null;
    }

    private void FileFront(Lane lane)
    {
        if (lane.IsAmongFronts = lane.Messages.FindFront())
            _fronts.Enqueue(lane, lane.Messages.Front.Stamp);
        else
            _isUndecided |= lane.Messages.IsUndecided;
    }

    private void ParkIdleLanes()
    {
        for (int i = _watched.Count - 1; i >= 0 && _watched.Count > 1; i--)
        {
            if (_watched[i].LastTaken <= _takenAtSweep)
                TryPark(_watched[i]);
        }

        // Skip a number, so that a lane which was added since the last message is idle by the next sweep.
        (_takenAtSweep, _untilSweep) = (++Taken, PassesPerSweep);
    }
}
