using System.Text;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// Does our part in opening lanes and in freeing their slots, on the thread pool, so that no send or receive waits for it.
/// If a step fails the lane is given up, and messages go on through the broker.
/// </summary>
internal sealed class LaneMaintenance(LaneSet set) : IThreadPoolWorkItem
{
    // A round trip is slow just when many lanes are wanted, since the broker then carries all their messages.
    private const int SlotsAtOnce = 32;

    private Lane?[] _lanes = [];
    private Activity _activity;

    // How many callers currently forbid new lanes. The lock of the lane set guards it.
    private int _suspensions;

    private enum Activity
    {
        Idle,
        Running,

        /// <summary>A pass is about to begin, or another must follow the one that is running.</summary>
        Requested,
    }

    public void Request()
    {
        if (Interlocked.Exchange(ref _activity, Activity.Requested) == Activity.Idle)
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
    }

    public void Execute() => _ = RunAsync();

    /// <summary>
    /// Closes every lane, and lets no new one open while <paramref name="next"/> runs. It does not wait for a pass that is under
    /// way, since that needs the thread pool.
    /// </summary>
    public async ValueTask<T> WhileClosedAsync<T>(Func<ValueTask<T>> next, bool blocking)
    {
        lock (set.Lock)
            _suspensions++;
        try
        {
            foreach (Lane lane in set.Active)
                await SubmitAsync(Operation.CloseLane, lane.Index, blocking).ConfigureAwait(false);

            // A call whose outcome is decided by now must keep it, whatever happens next. Note the peers that have left before
            // fetching the held replies, so that the replies include all that those peers sent.
            lock (set.Lock)
                Array.ForEach(set.Active, lane => lane.HasPeerLeftFirst |= lane.IsPeerGone && !set.Channel.IsCutOff);
            await set.Channel.WaitAsync(new HeldRepliesTaken(set), blocking, Clock.Never, default).ConfigureAwait(false);
            return await next().ConfigureAwait(false);
        }
        finally
        {
            lock (set.Lock)
                _suspensions--;
        }
    }

    private static long FileSizeFor(ushort arenaUnits) => LaneLayout.Size + ((long)arenaUnits * ArenaLayout.Unit);

    /// <summary>
    /// Whether the messages of a closed lane have been received, its calls have ended, and its buffers are not kept. A call may
    /// stay open for ever, so the arenas are freed without waiting for that.
    /// </summary>
    private static bool IsDrained(Lane lane)
    {
        if (lane.Messages.FindFront())
            return false;
        if ((lane.OwnArena is not null || lane.PeerArena is not null)
            && (lane.Calls.Count == 0 || (!lane.Replies.FindFront() && !lane.Calls.Values.Any(call => call.IsBeingAbandoned))))
        {
            lane.ReleaseMemory();
        }
        return lane.Calls.Count == 0 && lane.PeerArena is not { HasKeptBuffers: true };
    }

    private async Task RunAsync()
    {
        try
        {
            do
            {
                Interlocked.Exchange(ref _activity, Activity.Running);
                Array.Resize(ref _lanes, set.SlotCount);
                await MaintainSlotsAsync().ConfigureAwait(false);
            }
            while (Interlocked.CompareExchange(ref _activity, Activity.Idle, Activity.Running) != Activity.Running);
        }
        catch (ObjectDisposedException)
        {
            // The connection was disposed meanwhile, and its lanes with it.
        }
    }

    private async Task MaintainSlotsAsync()
    {
        var underWay = new List<Task>();
        for (int index = 0; index < _lanes.Length && !set.Channel.IsClosed; index++)
        {
            if (MaintainSlotAsync(index) is { IsCompletedSuccessfully: false } step)
                underWay.Add(step);
            if (underWay.Count < SlotsAtOnce)
                continue;
            await Task.WhenAll(underWay).ConfigureAwait(false);
            underWay.Clear();
        }
        await Task.WhenAll(underWay).ConfigureAwait(false);
    }

    private async Task MaintainSlotAsync(int index)
    {
        bool isUsable = (set.StateOf(index), _lanes[index]) switch
        {
            (LaneState.Free, _) => true,
            _ when !set.AreAllowed => false,
            (LaneState.Invited, null) => await TryJoinAsync(index).ConfigureAwait(false),
            (LaneState.Joined, { PeerMemory.IsMapped: false } joined) => await TryConnectAsync(joined).ConfigureAwait(false),
            (_, var lane) => lane is { IsBroken: false, IsShed: false },
        };
        if (!isUsable && set.StateOf(index) != LaneState.Closed)
            await SubmitAsync(Operation.CloseLane, index, blocking: false).ConfigureAwait(false);
        if (set.StateOf(index) == LaneState.Closed && TryRetire(index))
            await SubmitAsync(Operation.ReleaseLane, index, blocking: false).ConfigureAwait(false);
    }

    private async Task<bool> TryJoinAsync(int index)
    {
        long size = FileSizeFor(set.SlotAt(index).OwnArenaUnits);
        if (!Memfd.TryMapNew("kdbus-lane", size, Seals.OnlyMakerWrites, out Descriptor ring, out Mapping memory))
            return false;
        _lanes[index] = new Lane(set, index, memory);
        Outcome outcome = await SubmitAsync(Operation.JoinLane, index, blocking: false, ring).ConfigureAwait(false);
        ring.Close();
        return outcome.Refusal == Refusal.None;
    }

    private async Task<bool> TryConnectAsync(Lane lane)
    {
        Outcome outcome = await SubmitAsync(Operation.FetchLane, lane.Index, blocking: false).ConfigureAwait(false);
        ReadNames(lane, outcome.Completion);
        if (!TryAttach(lane, outcome.Handles ?? []))
            return false;
        lock (set.Lock)
        {
            if (_suspensions > 0 || !set.TryActivate(lane))
            {
                lane.Bell!.Dispose();
                return false;
            }
        }
        set.WakeWaiters();
        outcome = await SubmitAsync(Operation.ReadyLane, lane.Index, blocking: false).ConfigureAwait(false);
        return outcome.Refusal == Refusal.None;
    }

    /// <summary>Maps the peer's rings and sets up the bell. It takes over the descriptors. Some may be missing.</summary>
    private bool TryAttach(Lane lane, SafeFileHandle[] handles)
    {
        bool areComplete = handles.Length == (lane.IsSecondRevision ? 3 : 1);
        Descriptor rings = areComplete ? handles[0].AsDescriptor() : Descriptor.None;
        if (!areComplete || Mapping.OfFile(rings, LaneLayout.Size, Protection.Read, out Mapping memory).Failed)
        {
            handles.DisposeAll();
            return false;
        }
        lane.PeerMemory = memory;
        if (!TryMapArena(lane, rings))
        {
            handles.DisposeAll();
            return false;
        }
        handles[0].Dispose();
        lane.Bell = lane.IsSecondRevision ? DescriptorBell.TryStart(set, handles[1], handles[2]) : FutexBell.TryCreate(set);
        return lane.Bell is not null;
    }

    private bool TryMapArena(Lane lane, Descriptor peerFile)
    {
        ushort units = set.SlotAt(lane.Index).PeerArenaUnits;
        if (units == 0)
            return true;
        if (Mapping.OfFile(peerFile, FileSizeFor(units), Protection.Read, out Mapping file).Failed)
            return false;
        lane.PeerArena = new PeerArena(lane, file);
        return true;
    }

    private void ReadNames(Lane lane, Completion fetched)
    {
        if (fetched.Size == 0)
            return;
        Lease lease = set.Pool.Adopt(fetched.Offset, fetched.Size);
        foreach (Item item in new ItemReader(lease.Memory.Span(0, (int)fetched.Size)))
        {
            if (item.Type == ItemType.Name)
                lane.OwnNames = [.. lane.OwnNames, [.. item.Text]];
            else
                lane.PeerNames = [.. lane.PeerNames, Encoding.ASCII.GetString(item.Text)];
        }
        set.Pool.Return(lease, lease.Version);
    }

    /// <summary>
    /// Retires a closed lane, once it is drained. Returns false until then.
    /// </summary>
    private bool TryRetire(int index)
    {
        lock (set.Lock)
        {
            if (_lanes[index] is not Lane lane)
                return true;
            lane.FindClosed();
            if (set.Merge.TryUnpark(lane))
                set.WakeWaiters();
            if (lane.PeerMemory.IsMapped && !IsDrained(lane))
                return false;
            set.Deactivate(lane);
            lane.Retire();
            _lanes[index] = null;
        }
        set.WakeWaiters();
        return true;
    }

    private ValueTask<Outcome> SubmitAsync(Operation operation, int index, bool blocking, Descriptor? attached = null) =>
        set.Channel.Commands.RunAsync<byte>(
            new() { Operation = operation, Address = (ulong)index, Flags = attached is null ? 0 : SubmissionFlags.Attached },
            null, blocking, attached);
}
