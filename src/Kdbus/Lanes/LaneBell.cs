namespace Kdbus.Lanes;

/// <summary>
/// How the peer of a lane wakes the event loop, for tasks and for threads that cannot sleep on all their lanes. A request stands
/// until the bell has rung, so an idle lane is asked only once. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal abstract class LaneBell(LaneSet set) : IDisposable
{
    private bool _awaitsMessages;
    private bool _awaitsReplies;
    private bool _wakesThreads;

    /// <summary>Whether the peer can overlook a request, so that each wait must make its own.</summary>
    protected virtual bool MayMissRequests => false;

    /// <summary>Asks for a ring at the peer's next publication on a track.</summary>
    public void Request(LaneRing ring, bool forThread)
    {
        _wakesThreads |= forThread;
        ref bool isRequested = ref ring.Track == LaneTrack.Messages ? ref _awaitsMessages : ref _awaitsReplies;
        if (!isRequested || MayMissRequests)
            AskPeer(ring);
        isRequested = true;
    }

    /// <summary>Rings the peer's bell.</summary>
    public abstract void Ring();

    public abstract void Dispose();

    protected abstract void AskPeer(LaneRing ring);

    /// <summary>Wakes the waiters, which ask again if they go on waiting. The caller holds no lock.</summary>
    protected void OnRung()
    {
        bool wakesThreads;
        lock (set.Lock)
        {
            if (!_awaitsMessages && !_awaitsReplies)
                return;
            (wakesThreads, _awaitsMessages, _awaitsReplies, _wakesThreads) = (_wakesThreads, false, false, false);
        }
        if (wakesThreads)
            set.Channel.Threads.WakeAll();
        set.Channel.Tasks.Execute();
    }
}
