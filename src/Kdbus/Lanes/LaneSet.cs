using System.Runtime.CompilerServices;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// The lanes of one connection. One lock guards them all. It is taken after the inbox's lock, and is not held while waiting for a
/// peer.
/// </summary>
internal sealed class LaneSet : IDisposable
{
    // Lanes need futex_waitv. They are also merged by their senders' timestamps, so all must use the same clock.
    private static readonly bool ArePossible = Futex.CanWaitForSeveral && !Clock.IsShifted();

    private readonly LaneMaintenance _maintenance;
    private readonly Dictionary<ConnectionId, Lane> _byPeer = [];
    private volatile Lane[] _active = [];
    private Lane? _lastFound;
    private uint _seenChanges;
    private bool _isDisposed;

    public LaneSet(IReceivingConnection connection, Channel channel, IPoolLender pool, bool allowed, bool spin)
    {
        (Channel, Pool, Leases, Owed) = (channel, pool, new LaneLeases(connection), new OwedReplies(this));
        (Sender, Awaited, _maintenance) = (new LaneSender(this, spin), new AwaitedCalls(this), new LaneMaintenance(this));
        channel.Tasks.Calls = Awaited;
        channel.Memory.Header.KnownLaneRevision = LaneRevision.Second;
        AreAllowed = allowed && ArePossible;
    }

    public bool AreAllowed
    {
        get => Volatile.Read(ref Channel.Memory.Header.AllowsLanes) != 0;
        private set => Volatile.Write(ref Channel.Memory.Header.AllowsLanes, value ? 1u : 0u);
    }

    public Channel Channel { get; }

    public IPoolLender Pool { get; }

    public Lock Lock { get; } = new();

    public LaneLeases Leases { get; }

    public OwedReplies Owed { get; }

    public LaneSender Sender { get; }

    public AwaitedCalls Awaited { get; }

    public LaneMerge Merge { get; } = new();

    /// <summary>The lanes whose peer's rings are mapped. The array is replaced, never changed.</summary>
    public Lane[] Active => _active;

    /// <summary>Those of the active lanes that may be addressed by name.</summary>
    public Lane[] Named { get; private set; } = [];

    public uint Changes => Volatile.Read(ref Channel.Memory.Header.LaneChanges);

    public bool HasHadAny => Changes != 0;

    /// <summary>How many slots may be in use.</summary>
    public int SlotCount => Channel.Has(BrokerFeatures.SecondLaneRevision)
        ? (int)Volatile.Read(ref Channel.Memory.Header.LaneSlotsUsed)
        : LaneLayout.FirstRevisionSlots;

    /// <summary>
    /// Whether any lane is active. It also starts handling any change that the broker has announced, which is why both sending
    /// and receiving read it.
    /// </summary>
    public bool HasAny
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            uint changes = Changes;
            if (changes != _seenChanges)
            {
                _seenChanges = changes;
                RequestMaintenance();
            }
            return _active.Length > 0;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ref LaneSlot SlotAt(int index) => ref Channel.Memory.Mapping.At<LaneSlot>(LaneLayout.SlotAt(index));

    public LaneState StateOf(int index) => (LaneState)Volatile.Read(ref Unsafe.As<LaneState, uint>(ref SlotAt(index).State));

    public void RequestMaintenance() => _maintenance.Request();

    /// <summary>Turns lanes off for this connection. Those that are open are closed soon.</summary>
    public void Disable()
    {
        if (!AreAllowed)
            return;
        AreAllowed = false;
        RequestMaintenance();
    }

    /// <summary>Makes a lane active, unless the connection is disposed. The caller holds the lock.</summary>
    public bool TryActivate(Lane lane)
    {
        if (_isDisposed)
            return false;
        Owed.OnNewLane(lane.Peer);
        _byPeer[lane.Peer] = lane;
        Merge.Add(lane);
        SetActive([.. _active, lane]);
        return true;
    }

    /// <summary>Removes a lane that is not parked from the active ones, if it is among them. The caller holds the lock.</summary>
    public void Deactivate(Lane lane)
    {
        if (_byPeer.GetValueOrDefault(lane.Peer) == lane)
            _byPeer.Remove(lane.Peer);
        Merge.Remove(lane);
        SetActive(Array.FindAll(_active, other => other != lane));
    }

    /// <summary>Wakes all waiters, so that they look at the lanes again and arm new ones. The caller may hold any lock.</summary>
    public void WakeWaiters()
    {
        Channel.Threads.WakeAll();
        Channel.Tasks.ExecuteSoon();
    }

    /// <summary>Ends the parking of a peer's lane, now that the peer has sent something through the broker.</summary>
    public void OnMessageThroughBroker(ConnectionId sender)
    {
        if (Merge.ParkedCount == 0)
            return;
        lock (Lock)
        {
            if (FindLaneWith(sender) is Lane lane && Merge.TryUnpark(lane))
                WakeWaiters();
        }
    }

    /// <summary>Like <see cref="LaneMerge.FindOldest"/>. The caller holds the lock.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Lane? FindOldest(bool afresh, out bool isUndecided)
    {
        Lane? oldest = Merge.FindOldest(afresh, out isUndecided);
        isUndecided = isUndecided && !Channel.IsClosed;

        // When the bus ends a connection it empties the queue, and the lanes must seem empty too.
        return oldest is not null && Channel.EndReason == Refusal.None ? oldest : null;
    }

    public bool HasMessage(out bool isUndecided)
    {
        isUndecided = false;
        if (!HasAny)
            return false;
        lock (Lock)
            return FindOldest(afresh: false, out isUndecided) is not null;
    }

    /// <summary>Returns the lane with a peer, of which there is at most one. The caller holds the lock.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Lane? FindLaneWith(ConnectionId peer) =>
        _lastFound?.Peer == peer ? _lastFound : _lastFound = _byPeer.GetValueOrDefault(peer);

    /// <summary>
    /// Asks the peers to wake a thread at their next message. The busiest get a futex word each, and the others ring their bells.
    /// Returns the number of words.
    /// </summary>
    public int ArmMessagesForThread(Span<FutexWaiter> waiters)
    {
        int count = 0;
        lock (Lock)
        {
            Merge.NoteSleep();
            bool isRoomForAll = Merge.Watched.Count <= waiters.Length;
            foreach (Lane lane in Merge.Watched)
            {
                if (count < waiters.Length && (isRoomForAll || Merge.Taken - lane.LastTaken < waiters.Length))
                    waiters[count++] = lane.Messages.Arm();
                else
                    lane.Bell!.Request(lane.Messages, forThread: true);
            }
        }
        return count;
    }

    /// <summary>Like <see cref="ArmMessagesForThread"/>, for replies. It includes calls that are made during the sleep.</summary>
    public int ArmRepliesForThread(Span<FutexWaiter> waiters)
    {
        int count = 0;
        lock (Lock)
        {
            foreach (Lane lane in _active)
            {
                if (count < waiters.Length)
                    waiters[count++] = lane.Replies.Arm();
                else
                    lane.Bell!.Request(lane.Replies, forThread: true);
            }
        }
        return count;
    }

    public void ArmMessagesForTasks()
    {
        lock (Lock)
        {
            Merge.NoteSleep();
            foreach (Lane lane in Merge.Watched)
                lane.Bell!.Request(lane.Messages, forThread: false);
        }
    }

    /// <summary>Closes every lane and lets no new one open while <paramref name="next"/> runs.</summary>
    public ValueTask<T> WhileClosedAsync<T>(Func<ValueTask<T>> next, bool blocking) =>
        _maintenance.WhileClosedAsync(next, blocking);

    /// <summary>Closes bells and arenas. The rings stay mapped for as long as any thread can refer to them.</summary>
    public void Dispose()
    {
        lock (Lock)
        {
            _isDisposed = true;
            foreach (Lane lane in _active)
                lane.CloseBellAndArenas();
        }
    }

    private void SetActive(Lane[] lanes) =>
        (_active, Named, _lastFound) = (lanes, Array.FindAll(lanes, static lane => lane.PeerNames.Length > 0), null);
}
