using System.Runtime.InteropServices;

namespace Kdbus.Lanes;

/// <summary>An unanswered call that came by a lane.</summary>
internal readonly record struct OwedReply(long LaneSerial, ulong Deadline);

/// <summary>
/// The calls that came by a lane and may still be answered, once each. It stands in for the bus's reply table, which knows
/// nothing of them. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class OwedReplies(LaneSet set)
{
    private const int FirstSweep = 2048;
    private const int MaxKept = 64 * 1024;

    private readonly Dictionary<Key, OwedReply> _owed = [];

    // The calls whose replies are on their way to the broker, which may hand them back.
    private readonly Dictionary<Key, OwedReply> _claimed = [];
    private int _nextSweep = FirstSweep;

    /// <summary>
    /// Records a received call. A peer that exceeds the limit on open calls breaks the lane: an honest caller keeps to the limit,
    /// and says so or closes the lane when it gives a call up.
    /// </summary>
    public void Add(Lane lane, in LaneRecord call)
    {
        if (call.Cookie == 0)
            return;
        if (_owed.Count >= _nextSweep)
            Sweep();
        ref OwedReply owed = ref CollectionsMarshal.GetValueRefOrAddDefault(_owed, new Key(lane.Peer, call.Cookie), out _);
        if (owed.LaneSerial != lane.Serial && ++lane.RepliesOwed > LaneLayout.OpenCalls)
            lane.Break();
        owed = new OwedReply(lane.Serial, call.DeadlineOrReplyCookie);
    }

    public bool Contains(Lane lane, ulong cookie) => _owed.ContainsKey(new Key(lane.Peer, cookie));

    /// <summary>Forgets a call that its caller has given up, so that a reply to it is refused.</summary>
    public void Forget(Lane lane, ulong cookie)
    {
        var key = new Key(lane.Peer, cookie);
        _claimed.Remove(key);
        if (_owed.Remove(key, out OwedReply owed) && owed.LaneSerial == lane.Serial)
            lane.RepliesOwed--;
    }

    /// <summary>
    /// Takes the right to answer a call, which may be one that has not been received yet. The lane is the one with the caller, if
    /// there is one. Its caller relies on being told, by <see cref="LaneRing.BeginWriting"/> before this, that a reply may come.
    /// </summary>
    public bool TryClaim(ConnectionId caller, Lane? lane, ulong cookie, out OwedReply owed)
    {
        if (lane is { Messages.HasNewAbandons: true })
            Scan(lane);
        var key = new Key(caller, cookie);
        if (!_owed.Remove(key, out owed) || (lane is not null && lane.Serial != owed.LaneSerial))
        {
            if (lane is null)
                return false;
            Scan(lane);
            if (!_owed.Remove(key, out owed))
                return false;
        }
        if (lane is not null)
            lane.RepliesOwed--;
        return true;
    }

    /// <summary>
    /// Takes the right to answer a call through the broker, until <see cref="EndClaim"/>. It tells the caller that such a reply
    /// may come.
    /// </summary>
    public bool TryClaimForBroker(ConnectionId caller, ulong cookie, out OwedReply owed, out Lane? lane)
    {
        lane = set.FindLaneWith(caller);
        lane?.Replies.BeginWriting();
        bool isClaimed = TryClaim(caller, lane, cookie, out owed);
        if (isClaimed)
        {
            _claimed[new Key(caller, cookie)] = owed;
            lane?.Replies.CountDetour();
        }
        lane?.Replies.EndWriting();
        return isClaimed;
    }

    /// <summary>Ends a claim. If its reply was not sent, the call can be answered again, unless it was given up since.</summary>
    public void EndClaim(ConnectionId caller, ulong cookie, OwedReply owed, bool mayTryAgain)
    {
        var key = new Key(caller, cookie);
        if (_claimed.TryGetValue(key, out OwedReply claimed) && claimed == owed && _claimed.Remove(key) && mayTryAgain)
            Restore(caller, cookie, owed);
    }

    /// <summary>
    /// Gives back the right to answer a call. Use it when the reply was not sent and the caller has not been told.
    /// </summary>
    public void Restore(ConnectionId caller, ulong cookie, OwedReply owed)
    {
        if (_owed.TryAdd(new Key(caller, cookie), owed) && set.FindLaneWith(caller) is Lane lane
            && lane.Serial == owed.LaneSerial)
        {
            lane.RepliesOwed++;
        }
    }

    /// <summary>
    /// Forgets the calls of a caller that has a new lane. It gets one only after all its calls on the old lane have ended.
    /// </summary>
    public void OnNewLane(ConnectionId caller)
    {
        foreach (Key key in _owed.Keys)
        {
            if (key.Caller == caller)
                _owed.Remove(key);
        }
    }

    private void Scan(Lane lane)
    {
        while (lane.Messages.TryScanNextCall(out LaneRecord unread))
        {
            if (unread.Kind == LaneRecordKind.Call)
                Add(lane, unread);
            else
                Forget(lane, unread.Cookie);
        }
    }

    /// <summary>Forgets calls that a service has left unanswered on lanes that have ended. A reply to one is refused.</summary>
    private void Sweep()
    {
        ulong expiredBefore = _owed.Count >= MaxKept ? Clock.Never : Clock.Monotonic;
        foreach ((Key key, OwedReply owed) in _owed)
        {
            if (owed.Deadline <= expiredBefore && set.FindLaneWith(key.Caller)?.Serial != owed.LaneSerial)
                _owed.Remove(key);
        }
        _nextSweep = Math.Clamp(2 * _owed.Count, FirstSweep, MaxKept);
    }

    private readonly record struct Key(ConnectionId Caller, ulong Cookie)
    {
        // HashCode is seeded, so callers cannot choose cookies that collide.
        public override int GetHashCode() => HashCode.Combine((uint)Caller.Value, (uint)Cookie, (uint)(Cookie >> 32));
    }
}
