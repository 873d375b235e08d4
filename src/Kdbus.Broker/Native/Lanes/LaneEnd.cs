using Kdbus.Core.Lanes;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>The reply to a call on a lane that came through the broker, or why it could not be delivered.</summary>
internal readonly record struct HeldReply(ulong Cookie, Refusal Outcome, QueuedMessage? Message, bool IsOfMovedCall);

/// <summary>One end of a lane, as the broker knows it. It outlasts the lane, until its client has no more use for it.</summary>
internal sealed class LaneEnd(LaneGrant grant, ClientLanes owner, Connection connection, int index)
{
    private uint _openCallsAtClose;

    public LaneGrant Grant { get; } = grant;

    public ClientLanes Owner { get; } = owner;

    public Connection Connection { get; } = connection;

    public int Index => index;

    public LaneEnd Other { get; set; } = null!;

    /// <summary>The memfd that this end writes, until the other has fetched it.</summary>
    public Descriptor Ring { get; set; } = Descriptor.None;

    /// <summary>Until this end has fetched them: the ringing end of the peer's bell, and the listening end of its own.</summary>
    public Bell Bells { get; set; } = Bell.None;

    /// <summary>The first page of that memfd, for its tails. If its messages can move, their ring is mapped too.</summary>
    public Mapping RingHeader { get; set; }

    /// <summary>What this end may send. The slot says so too, but its client can write there.</summary>
    public LaneTerms Terms { get; set; } = null!;

    public bool MaySend => Terms.MaySend;

    /// <summary>The messages that this end sends, if any can move to a new owner of their name.</summary>
    public MovableMessages? Movable { get; set; }

    /// <summary>The cookies of its calls that have moved. The bus has a reply window for each.</summary>
    public List<ulong> MovedCalls { get; } = [];

    public LaneRights Rights =>
        (MaySend ? LaneRights.Send : 0) | (Other.MaySend ? LaneRights.Receive : 0)
        | (Movable is null ? 0 : LaneRights.SendMovable) | (Other.Movable is null ? 0 : LaneRights.ReceiveMovable);

    public bool IsReady { get; set; }

    public bool IsReleased { get; set; }

    public Queue<HeldReply> HeldReplies { get; } = new();

    /// <summary>How many of those came from the peer. Each call that has moved can add two others.</summary>
    public int HeldFromPeer { get; set; }

    /// <summary>The cookies of the latest calls that this end has given up, oldest first.</summary>
    public Queue<ulong> AbandonedCalls { get; } = [];

    /// <summary>The cookies of its calls whose replies went to newer calls, so that the next reply is theirs.</summary>
    public HashSet<ulong> DeferredReplies { get; } = [];

    /// <summary>How many calls its client says that it has open. Once the lane has closed, that can only fall.</summary>
    public uint OpenCalls => RingHeader.IsMapped ? Volatile.Read(ref HeaderOf(LaneTrack.Messages).OpenCalls) : _openCallsAtClose;

    public LaneTails Tails => RingHeader.IsMapped ? new(TailOf(LaneTrack.Messages), TailOf(LaneTrack.Replies)) : default;

    /// <summary>Its tails once the lane has closed.</summary>
    public LaneTails FinalTails { get; set; }

    public ref LaneSlot Slot => ref Owner.SlotAt(index);

    /// <summary>The traffic that its client reports to have sent.</summary>
    public TrafficCounts Sent =>
        RingHeader.IsMapped ? HeaderOf(LaneTrack.Messages).Sent + HeaderOf(LaneTrack.Replies).Sent : default;

    /// <summary>While the lane is open: the bytes of the peer's messages that this end has surely not read.</summary>
    public uint Unread
    {
        get
        {
            // The tail first, so that a reader who keeps up never seems behind.
            uint tail = Other.TailOf(LaneTrack.Messages);
            int ahead = (int)(tail - Volatile.Read(ref HeaderOf(LaneTrack.Messages).Head));
            return (uint)Math.Clamp(ahead, LaneLayout.PublishHeadEvery, LaneLayout.RingSize) - LaneLayout.PublishHeadEvery;
        }
    }

    /// <summary>
    /// Takes some of the peer's names off the lane. Returns false if this end has used one of them, and the lane must close.
    /// <para>
    /// The client marks a name as used and then reads whether it is withdrawn. This does the same in the other order, so at least
    /// one of the two sees what the other wrote.
    /// </para>
    /// </summary>
    public bool TryWithdraw(LaneNameSet names)
    {
        LaneNameSet withdrawn = Terms.Withdrawn | names;
        if (withdrawn == Terms.Withdrawn)
            return true;
        withdrawn.Publish(ref Slot.WithdrawnPeerNames);
        LaneNameSet used = RingHeader.IsMapped ? LaneNameSet.Read(ref HeaderOf(LaneTrack.Messages).UsedNames) : default;
        if (used.Overlaps(withdrawn - Terms.Withdrawn))
            return false;
        withdrawn.Publish(ref Other.Slot.WithdrawnOwnNames);
        Terms.Withdrawn = withdrawn;
        return true;
    }

    /// <summary>Remembers <see cref="OpenCalls"/>, before the header is unmapped.</summary>
    public void KeepOpenCalls() => _openCallsAtClose = OpenCalls;

    /// <summary>Refuses the reply to a call from now on. It remembers as many as can be open at once.</summary>
    public void Abandon(ulong cookie)
    {
        if (AbandonedCalls.Count == LaneLayout.OpenCalls)
            AbandonedCalls.Dequeue();
        AbandonedCalls.Enqueue(cookie);
        Movable?.NoteEndedCall(cookie);
    }

    private ref TrackHeader HeaderOf(LaneTrack track) => ref RingHeader.At<TrackHeader>(LaneLayout.HeaderAt(track));

    private uint TailOf(LaneTrack track) => Volatile.Read(ref HeaderOf(track).Tail);
}
