using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native;

/// <summary>The reply to a call on a lane that came through the broker, or why it could not be delivered.</summary>
internal readonly record struct HeldReply(ulong Cookie, Refusal Outcome, QueuedMessage? Message);

/// <summary>One end of a lane, as the broker knows it. It outlasts the lane, until its client has no more use for it.</summary>
internal sealed class LaneEnd(LaneGrant grant, ClientLanes owner, Connection connection, int index)
{
    public LaneGrant Grant { get; } = grant;

    public ClientLanes Owner { get; } = owner;

    public Connection Connection { get; } = connection;

    public LaneEnd Other { get; set; } = null!;

    /// <summary>The memfd that this end writes, until the other has fetched it.</summary>
    public Descriptor Ring { get; set; } = Descriptor.None;

    /// <summary>The first page of that memfd, for its tails.</summary>
    public Mapping RingHeader { get; set; }

    /// <summary>What policy said at the grant. The slot says it too, but its client can write there.</summary>
    public bool MaySend { get; set; }

    public bool IsReady { get; set; }

    public bool IsReleased { get; set; }

    public Queue<HeldReply> HeldReplies { get; } = new();

    /// <summary>The cookies of the calls that this end has given up.</summary>
    public HashSet<ulong> AbandonedCalls { get; } = [];

    public LaneTails Tails => RingHeader.IsMapped ? new(TailOf(LaneTrack.Messages), TailOf(LaneTrack.Replies)) : default;

    public ref LaneSlot Slot => ref Owner.SlotAt(index);

    /// <summary>What its client says that it has sent.</summary>
    public Volume Sent => RingHeader.IsMapped ? HeaderOf(LaneTrack.Messages).Sent + HeaderOf(LaneTrack.Replies).Sent : default;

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

    private ref TrackHeader HeaderOf(LaneTrack track) => ref RingHeader.At<TrackHeader>(LaneLayout.HeaderAt(track));

    private uint TailOf(LaneTrack track) => Volatile.Read(ref HeaderOf(track).Tail);
}

/// <summary>
/// A lane between two native clients. The broker only introduces them, and closes it.
/// <para>
/// Closing must agree with a send that is under way. A producer publishes its tail and then reads the state; the broker
/// publishes <see cref="LaneState.Closing"/> and then reads the tails. So a producer that still saw the lane open is sure to
/// be within the final tails, and one that did not learns from them whether to send again through the broker.
/// </para>
/// </summary>
internal sealed class LaneGrant : ILane, ITimerTarget
{
    private readonly LaneEnd[] _ends;
    private readonly LoopTimer _idleCheck;
    private (LaneTails, LaneTails) _lastTails;

    public LaneGrant(EventLoop loop, ClientLanes first, ClientLanes second)
    {
        _ends = [first.AddEnd(this), second.AddEnd(this)];
        (_ends[0].Other, _ends[1].Other) = (_ends[1], _ends[0]);
        foreach (LaneEnd end in _ends)
            end.MaySend = LaneTable.MaySend(end.Connection, end.Other.Connection);
        foreach (LaneEnd end in _ends)
        {
            (Connection own, Connection peer) = (end.Connection, end.Other.Connection);
            LaneRights rights = (end.MaySend ? LaneRights.Send : 0) | (end.Other.MaySend ? LaneRights.Receive : 0);
            end.Slot = new LaneSlot { Peer = peer.Id, Rights = rights };
            own.Bus.Lanes.Add(this, own);
        }
        Enter(LaneState.Invited);
        (_idleCheck = new LoopTimer(loop, this)).Set(IdleAfter);
    }

    public LaneState State { get; private set; }

    private TimeSpan IdleAfter => _ends[0].Connection.Bus.Lanes.IdleAfter;

    /// <summary>Moves on if both ends have done their part.</summary>
    public void Advance()
    {
        if (State == LaneState.Invited && _ends[0].RingHeader.IsMapped && _ends[1].RingHeader.IsMapped)
            Enter(LaneState.Joined);
        else if (State == LaneState.Joined && _ends[0].IsReady && _ends[1].IsReady)
            Enter(LaneState.Open);
    }

    public void Close()
    {
        if (State == LaneState.Closed)
            return;
        Enter(LaneState.Closing);
        (LaneTails first, LaneTails second) = (_ends[0].Tails, _ends[1].Tails);
        (_ends[0].Slot.OwnFinalTails, _ends[0].Slot.PeerFinalTails) = (first, second);
        (_ends[1].Slot.OwnFinalTails, _ends[1].Slot.PeerFinalTails) = (second, first);
        Enter(LaneState.Closed);

        _idleCheck.Cancel();
        foreach (LaneEnd end in _ends)
        {
            end.Connection.Bus.Lanes.Remove(this, end.Connection);
            end.Owner.SentOnClosedLanes += end.Sent;
            end.Ring.Close();
            end.RingHeader.Unmap();
            (end.Ring, end.RingHeader) = (Descriptor.None, default);
        }
    }

    public void OnTimer()
    {
        (LaneTails, LaneTails) tails = (_ends[0].Tails, _ends[1].Tails);
        if (State != LaneState.Open || tails == _lastTails)
            Close();
        else
            _idleCheck.Set(IdleAfter);
        _lastTails = tails;
    }

    private void Enter(LaneState state)
    {
        State = state;
        foreach (LaneEnd end in _ends)
        {
            Interlocked.Exchange(ref end.Slot.State, state);
            end.Owner.Announce();
        }
    }
}
