using System.Runtime.CompilerServices;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// The lanes of one connection. One lock guards them all. It is taken after the inbox's lock, and is not held while waiting for a
/// peer.
/// </summary>
internal sealed class LaneSet
{
    // Lanes need futex_waitv. They are also merged by their senders' timestamps, so all must use the same clock.
    private static readonly bool ArePossible = Futex.CanWaitForSeveral && !Clock.IsShifted();

    private readonly LaneMaintenance _maintenance;
    private volatile Lane[] _active = [];
    private uint _seenChanges;

    public LaneSet(BusConnection connection, Channel channel, Receiving.Inbox inbox, bool allowed, bool spin)
    {
        (Channel, Inbox, Leases, Owed) = (channel, inbox, new LaneLeases(connection), new OwedReplies(this));
        (Sender, Watcher, _maintenance) = (new LaneSender(this, spin), new LaneWatcher(this), new LaneMaintenance(this));
        AreAllowed = allowed && ArePossible;
    }

    public bool AreAllowed
    {
        get => Volatile.Read(ref Channel.Memory.Header.AllowsLanes) != 0;
        private set => Volatile.Write(ref Channel.Memory.Header.AllowsLanes, value ? 1u : 0u);
    }

    public Channel Channel { get; }

    public Receiving.Inbox Inbox { get; }

    public Lock Lock { get; } = new();

    public LaneLeases Leases { get; }

    public OwedReplies Owed { get; }

    public LaneSender Sender { get; }

    public LaneWatcher Watcher { get; }

    /// <summary>The lanes whose peer's rings are mapped. The array is replaced, never changed.</summary>
    public Lane[] Active { get => _active; set => _active = value; }

    public uint Changes => Volatile.Read(ref Channel.Memory.Header.LaneChanges);

    public bool HasHadAny => Changes != 0;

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

    /// <summary>
    /// Returns the lane whose first message is the oldest. <paramref name="isUndecided"/> says whether a closing lane may turn
    /// out to have an older one. The caller holds the lock.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Lane? FindOldest(out bool isUndecided)
    {
        Lane? found = null;
        isUndecided = false;
        foreach (Lane lane in _active)
        {
            if (!lane.Messages.FindFront())
                isUndecided |= lane.Messages.IsUndecided && !Channel.IsClosed;
            else if (found is null || lane.Messages.Front.Stamp < found.Messages.Front.Stamp)
                found = lane;
        }
        return found;
    }

    public bool HasMessage(out bool isUndecided)
    {
        isUndecided = false;
        if (!HasAny)
            return false;
        lock (Lock)
            return FindOldest(out isUndecided) is not null;
    }

    /// <summary>Returns the lane with a peer, of which there is at most one. The caller holds the lock.</summary>
    public Lane? FindLaneWith(ConnectionId peer)
    {
        foreach (Lane lane in _active)
        {
            if (lane.Peer == peer)
                return lane;
        }
        return null;
    }

    public int Arm(LaneTrack track, Span<FutexWaiter> waiters)
    {
        Lane[] lanes = _active;
        for (int i = 0; i < lanes.Length; i++)
            waiters[i] = (track == LaneTrack.Messages ? lanes[i].Messages : lanes[i].Replies).Arm();
        return lanes.Length;
    }

    /// <summary>Closes every lane and lets no new one open while <paramref name="next"/> runs.</summary>
    public ValueTask<T> WhileClosedAsync<T>(Func<ValueTask<T>> next, bool blocking) =>
        _maintenance.WhileClosedAsync(next, blocking);
}
