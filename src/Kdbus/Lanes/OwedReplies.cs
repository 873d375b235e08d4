using System.Runtime.InteropServices;

namespace Kdbus.Lanes;

/// <summary>An unanswered call that came by a lane.</summary>
internal readonly record struct Debt(long LaneSerial, ulong Deadline);

/// <summary>
/// The calls that came by a lane and may still be answered, once each. It stands in for the bus's reply table, which knows
/// nothing of them. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class OwedReplies(LaneSet set)
{
    private const int FirstSweep = 2 * LaneLayout.Slots * LaneLayout.OpenCalls;
    private const int MaxKept = 64 * 1024;

    private readonly Dictionary<Key, Debt> _debts = [];
    private int _nextSweep = FirstSweep;

    /// <summary>
    /// Records a received call. A peer that exceeds the limit on open calls breaks the lane: an honest caller keeps to the limit,
    /// and closes the lane when it gives a call up.
    /// </summary>
    public void Add(Lane lane, in LaneRecord call)
    {
        if (call.Cookie == 0)
            return;
        if (_debts.Count >= _nextSweep)
            Sweep();
        ref Debt debt = ref CollectionsMarshal.GetValueRefOrAddDefault(_debts, new Key(lane.Peer, call.Cookie), out _);
        if (debt.LaneSerial != lane.Serial && ++lane.RepliesOwed > LaneLayout.OpenCalls)
            lane.Break();
        debt = new Debt(lane.Serial, call.DeadlineOrReplyCookie);
    }

    /// <summary>
    /// Takes the right to answer a call, which may be one that has not been received yet. Gives the lane that it came by,
    /// unless that is gone.
    /// </summary>
    public bool TryClaim(ConnectionId caller, ulong cookie, out Debt debt, out Lane? lane)
    {
        lane = set.FindLaneWith(caller);
        var key = new Key(caller, cookie);
        if (!_debts.Remove(key, out debt) || (lane is not null && lane.Serial != debt.LaneSerial))
        {
            if (lane is null)
                return false;
            while (lane.Messages.TryNoteNextCall(out LaneRecord unread))
                Add(lane, unread);
            if (!_debts.Remove(key, out debt))
                return false;
        }
        if (lane is not null)
            lane.RepliesOwed--;
        return true;
    }

    /// <summary>
    /// Gives back the right to answer a call. Use it when the reply was not sent and the caller has not been told.
    /// </summary>
    public void Restore(ConnectionId caller, ulong cookie, Debt debt)
    {
        if (_debts.TryAdd(new Key(caller, cookie), debt) && set.FindLaneWith(caller) is Lane lane
            && lane.Serial == debt.LaneSerial)
        {
            lane.RepliesOwed++;
        }
    }

    /// <summary>
    /// Forgets the calls of a caller that has a new lane. It gets one only after all its calls on the old lane have ended.
    /// </summary>
    public void OnNewLane(ConnectionId caller)
    {
        foreach (Key key in _debts.Keys)
        {
            if (key.Caller == caller)
                _debts.Remove(key);
        }
    }

    /// <summary>Forgets calls that a service has left unanswered on lanes that have ended. A reply to one is refused.</summary>
    private void Sweep()
    {
        ulong expiredBefore = _debts.Count >= MaxKept ? Clock.Never : Clock.Monotonic;
        foreach ((Key key, Debt debt) in _debts)
        {
            if (debt.Deadline <= expiredBefore && set.FindLaneWith(key.Caller)?.Serial != debt.LaneSerial)
                _debts.Remove(key);
        }
        _nextSweep = Math.Clamp(2 * _debts.Count, FirstSweep, MaxKept);
    }

    private readonly record struct Key(ConnectionId Caller, ulong Cookie)
    {
        // HashCode is seeded, so callers cannot choose cookies that collide.
        public override int GetHashCode() => HashCode.Combine((uint)Caller.Value, (uint)Cookie, (uint)(Cookie >> 32));
    }
}
