using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>Our end of one lane. Its memory is unmapped only by the finalizer, since a thread may be asleep on it.</summary>
internal sealed class Lane : ILane
{
    private static long _lastSerial;

    private readonly LaneSet _set;
    private LaneSlot? _closed;
    private bool _hasReleasedMemory;

    public Lane(LaneSet set, int index, Mapping ownMemory)
    {
        (_set, Index, OwnMemory) = (set, index, ownMemory);
        (Peer, Rights, IsSecondRevision) = (Slot.Peer, Slot.Rights, Slot.Revision != LaneRevision.First);
        Messages = new LaneRing(this, LaneTrack.Messages, new MovableRecords(set, this));
        Replies = new LaneRing(this, LaneTrack.Replies);
        HeldReplies = new HeldReplies(set, this);
        Names = new LaneNames(set, this);
        if (ownMemory.Length > ArenaLayout.Start)
            OwnArena = new OwnArena(this, ownMemory.Slice(ArenaLayout.Start, ownMemory.Length - ArenaLayout.Start));
    }

    ~Lane()
    {
        OwnMemory.Unmap();
        PeerMemory.Unmap();
    }

    public int Index { get; }

    /// <summary>A number that identifies this lane. Unlike its index it is never reused, and it is never 0.</summary>
    public long Serial { get; } = Interlocked.Increment(ref _lastSerial);

    public ConnectionId Peer { get; }

    public LaneRights Rights { get; }

    public bool IsSecondRevision { get; }

    public Mapping OwnMemory { get; }

    public Mapping PeerMemory { get; set; }

    public OwnArena? OwnArena { get; }

    public PeerArena? PeerArena { get; set; }

    /// <summary>Whether it is to be closed, so that the memory of its arenas is freed.</summary>
    public bool IsShed { get; private set; }

    public byte[][] OwnNames { get; set; } = [];

    public string[] PeerNames { get; set; } = [];

    public LaneNames Names { get; }

    public LaneRing Messages { get; }

    public LaneRing Replies { get; }

    /// <summary>The bell, which every active lane has.</summary>
    public LaneBell? Bell { get; set; }

    /// <summary>The value of <see cref="LaneMerge.Taken"/> after the last message of this lane.</summary>
    public long LastTaken { get; set; }

    /// <summary>Whether the <see cref="LaneMerge"/> has filed the lane by the stamp of its first message.</summary>
    public bool IsAmongFronts { get; set; }

    public long Pass => _set.Merge.Pass;

    /// <summary>How many of <see cref="Calls"/> the <see cref="AwaitedCalls"/> are in charge of.</summary>
    public int AwaitedCount { get; set; }

    /// <summary>The highest cookie whose reply the broker was told to refuse. Later calls here need higher ones.</summary>
    public ulong LastRefusedCookie { get; set; }

    /// <summary>Our open calls on this lane, by cookie. A reply is accepted only if it answers one of these.</summary>
    public Dictionary<ulong, LaneCall> Calls { get; } = [];

    /// <summary>How many of the peer's calls on this lane we have received and not answered.</summary>
    public int RepliesOwed { get; set; }

    public HeldReplies HeldReplies { get; }

    /// <summary>Where the last reply posted to the peer ends in the submission ring, until the broker has run it.</summary>
    public uint? PostedReplyEnd { get; set; }

    /// <summary>Whether the peer wrote invalid data, or the lane was retired. Nothing more is read from it.</summary>
    public bool IsBroken { get; private set; }

    /// <summary>
    /// Whether we have asked the broker to close the lane, in giving a call up. No new call may use the lane then.
    /// </summary>
    public bool IsGivenUp { get; set; }

    public bool IsOpen => _closed is null && !IsBroken && !IsGivenUp && State == LaneState.Open;

    public bool HasBegunToClose => _closed is not null || State >= LaneState.Closing;

    public bool HasHeldReplies => Volatile.Read(ref Slot.HeldReplies) != 0;

    public bool IsPeerGone => IsBroken || Volatile.Read(ref Slot.PeerIsGone) != 0;

    /// <summary>Whether the peer is known to have gone while we were still on the bus.</summary>
    public bool HasPeerLeftFirst { get; set; }

    private LaneState State => _set.StateOf(Index);

    private ref LaneSlot Slot => ref _set.SlotAt(Index);

    /// <summary>
    /// Returns the slot with the final tails, or null until the broker has closed the lane. A copy is kept, since the slot will
    /// be reused.
    /// </summary>
    public LaneSlot? FindClosed()
    {
        if (_closed is not null || State != LaneState.Closed)
            return _closed;
        _set.RequestMaintenance();
        return _closed = Slot;
    }

    /// <summary>
    /// Returns our final tails, which decide which of our records count as sent. The lane must have begun to close.
    /// </summary>
    public LaneTails SettleOwnTails()
    {
        Channel channel = _set.Channel;
        if (_closed is null && channel.Has(BrokerFeatures.AgreedTails))
            return new LaneTails(Messages.PublishedTail, Replies.PublishedTail).ProposeAsFinal(ref Slot.OwnFinalTails);

        // An older broker fixes the tails by itself, a few instructions after it begins to close the lane, so spin until it has.
        for (var wait = default(SpinWait); FindClosed() is null && !channel.IsClosed;)
            wait.SpinOnce();
        return (_closed ?? Slot).OwnFinalTails;
    }

    /// <summary>
    /// Passes the replies in the ring to their calls. One that answers no open call is dropped, and a stream of those breaks the
    /// lane, since it could keep this thread here for ever.
    /// </summary>
    public void DispatchReplies()
    {
        for (int unwanted = 0; Replies.FindFront(); Replies.TryConsume())
        {
            if (Calls.TryGetValue(Replies.Front.DeadlineOrReplyCookie, out LaneCall? call) && !call.HasReply)
                call.Accept(_set.Leases.CopyOut(this, Replies));
            else if (++unwanted > LaneLayout.OpenCalls)
                Break();
            else if (Replies.Front.Place == PayloadPlace.InArena)
                PeerArena!.Drop(Replies.FrontBuffer);
        }
    }

    public void OnAbandoned(ulong cookie) => _set.Owed.Forget(this, cookie);

    /// <summary>Tells the broker how many replies we may be owed. A call must be counted before it is published.</summary>
    public void ReportOpenCalls(int count) =>
        Volatile.Write(ref OwnMemory.At<TrackHeader>(LaneLayout.HeaderAt(LaneTrack.Messages)).OpenCalls, (uint)count);

    /// <summary>Stops reading from a peer that wrote invalid data, and wakes the calls that wait for it.</summary>
    public void Break()
    {
        IsBroken = true;
        _set.RequestMaintenance();
        _set.WakeWaiters();
    }

    /// <summary>
    /// Whether a message to this destination can take the lane. For a message by name, it also gives that name's number.
    /// </summary>
    public bool LeadsTo(ConnectionId id, string? name, out ushort nameNumber)
    {
        nameNumber = (ushort)(name is null ? 0 : Array.IndexOf(PeerNames, name) + 1);
        return (name is null ? id == Peer : id == ConnectionId.None && nameNumber > 0)
            && (Rights & LaneRights.Send) != 0 && IsOpen && (name is null || Names.TryUse(nameNumber));
    }

    /// <summary>Has the lane closed and retired soon, even if the connection is not used. No lock is needed.</summary>
    public void Shed()
    {
        IsShed = true;
        _set.RequestMaintenance();
    }

    /// <summary>Lets go of what is too costly to leave to the finalizer.</summary>
    public void CloseBellAndArenas()
    {
        Bell?.Dispose();
        CloseArenas();
    }

    /// <summary>
    /// Releases the pages of a closed lane whose rings have been read to their ends. Its open calls go on through the broker.
    /// The rings must go too, since any mapping of a memfd keeps all its pages.
    /// </summary>
    public void ReleaseMemory()
    {
        if (_hasReleasedMemory)
            return;
        _hasReleasedMemory = true;
        CloseArenas();
        OwnMemory.ReplaceWithZeroes(Protection.ReadWrite);
        if (PeerMemory.IsMapped)
            PeerMemory.ReplaceWithZeroes(Protection.Read);
    }

    /// <summary>Releases the lane's pages. Threads that still refer to it find it closed and empty.</summary>
    public void Retire()
    {
        IsBroken = true;
        HeldReplies.Abandon();
        Bell?.Dispose();
        ReleaseMemory();
    }

    private void CloseArenas()
    {
        OwnArena?.Dispose();
        PeerArena?.Retire();
        Messages.ForgetFrontInArena();
        Replies.ForgetFrontInArena();
    }
}
