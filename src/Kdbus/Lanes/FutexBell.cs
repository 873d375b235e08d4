namespace Kdbus.Lanes;

/// <summary>
/// Stands in for the bell of a lane of the first revision, whose peer can only wake a futex. The event loop cannot sleep on a
/// futex, so one more thread of the process does that for all such lanes.
/// </summary>
internal sealed class FutexBell : LaneBell
{
    // futex_waitv takes 128 words: two for each lane, and one to tell the thread of a change.
    private const int MaxBells = 63;

    private static readonly Lock Lock = new();
    private static readonly List<WeakReference<FutexBell>> All = [];
    private static readonly uint[] Changes = GC.AllocateArray<uint>(1, pinned: true);
    private static Thread? _thread;

    private readonly WeakReference<FutexBell> _entry;
    private readonly Dictionary<LaneRing, FutexWaiter> _requests = [];

    private FutexBell(LaneSet set)
        : base(set) =>
        _entry = new WeakReference<FutexBell>(this);

    protected override bool MayMissRequests => true;

    /// <summary>Returns null if the process has as many as one thread can sleep for.</summary>
    public static FutexBell? TryCreate(LaneSet set)
    {
        lock (Lock)
        {
            All.RemoveAll(static entry => !entry.TryGetTarget(out _));
            if (All.Count == MaxBells)
                return null;
            var bell = new FutexBell(set);
            All.Add(bell._entry);
            return bell;
        }
    }

    /// <summary>Does nothing, since such a peer never asks for a bell.</summary>
    public override void Ring()
    {
    }

    public override void Dispose()
    {
        lock (Lock)
            All.Remove(_entry);
    }

    protected override void AskPeer(LaneRing ring)
    {
        lock (Lock)
        {
            // An earlier request keeps the tail that it has seen, since its waiter may not have seen more.
            _requests.TryAdd(ring, ring.Arm());
            Changes[0]++;
            if (_thread is null)
                (_thread = new Thread(Run) { Name = "kdbus lanes", IsBackground = true }).UnsafeStart();
        }
        Futex.Wake(ref Changes[0], uint.MaxValue);
    }

    private static void Run()
    {
        Span<FutexWaiter> waiters = stackalloc FutexWaiter[1 + (2 * MaxBells)];
        while (true)
        {
            if (!TryRingOne(waiters, out int count))
                Futex.WaitForAny(waiters[..count], Clock.Never);
        }
    }

    /// <summary>Rings a bell whose peer has published something. If there is none, fills in the words to sleep on.</summary>
    private static bool TryRingOne(Span<FutexWaiter> waiters, out int count)
    {
        FutexBell? rung = null;
        lock (Lock)
        {
            (waiters[0], count) = (FutexWaiter.For(ref Changes[0], Changes[0]), 1);
            for (int i = 0; i < All.Count && rung is null; i++)
            {
                if (All[i].TryGetTarget(out FutexBell? bell) && !bell.TryAddWaiters(waiters, ref count))
                {
                    // Move it to the end, so that a busy lane cannot keep the others waiting.
                    (rung = bell)._requests.Clear();
                    All.RemoveAt(i);
                    All.Add(bell._entry);
                }
            }
        }
        rung?.OnRung();
        return rung is not null;
    }

    private bool TryAddWaiters(Span<FutexWaiter> waiters, ref int count)
    {
        foreach ((LaneRing ring, FutexWaiter waiter) in _requests)
        {
            if (ring.PeerTail != waiter.Expected)
                return false;
            waiters[count++] = waiter;
        }
        return true;
    }
}
