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
    private const int MostKept = 64 * 1024;

    private readonly Dictionary<Key, Debt> _debts = [];
    private int _nextSweep = FirstSweep;

    /// <summary>An honest caller keeps to the limit, and ends the lane when it gives a call up.</summary>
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

    /// <summary>If the reply is owed, <paramref name="lane"/> is the one that its call came by, unless that is gone.</summary>
    public bool Contains(in MessageHeader reply, out Debt debt, out Lane? lane)
    {
        lane = null;
        if (!_debts.TryGetValue(KeyOf(reply), out debt))
            return false;

        // A caller gets a new lane only when all its calls on the old one have ended.
        lane = FindLane(reply.Destination);
        return lane is null || lane.Serial == debt.LaneSerial;
    }

    public void Settle(in MessageHeader reply)
    {
        if (_debts.Remove(KeyOf(reply), out Debt debt) && FindLane(reply.Destination) is Lane lane
            && lane.Serial == debt.LaneSerial)
        {
            lane.RepliesOwed--;
        }
    }

    public void Restore(in MessageHeader reply, Debt debt)
    {
        if (_debts.TryAdd(KeyOf(reply), debt) && FindLane(reply.Destination) is Lane lane && lane.Serial == debt.LaneSerial)
            lane.RepliesOwed++;
    }

    private static Key KeyOf(in MessageHeader reply) => new(reply.Destination, reply.DeadlineOrReplyCookie);

    private Lane? FindLane(ConnectionId peer)
    {
        foreach (Lane lane in set.Active)
        {
            if (lane.Peer == peer)
                return lane;
        }
        return null;
    }

    /// <summary>Forgets calls that a service has left unanswered on lanes that have ended. A reply to one is refused.</summary>
    private void Sweep()
    {
        ulong expiredBefore = _debts.Count >= MostKept ? Clock.Never : Clock.Monotonic;
        foreach ((Key key, Debt debt) in _debts)
        {
            if (debt.Deadline <= expiredBefore && FindLane(key.Caller)?.Serial != debt.LaneSerial)
                _debts.Remove(key);
        }
        _nextSweep = Math.Clamp(2 * _debts.Count, FirstSweep, MostKept);
    }

    private readonly record struct Key(ConnectionId Caller, ulong Cookie)
    {
        // Seeded, since callers choose their cookies.
        public override int GetHashCode() => HashCode.Combine((uint)Caller.Value, (uint)Cookie, (uint)(Cookie >> 32));
    }
}
