using Kdbus.Broker.Loop;
using Kdbus.Core.Lanes;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>
/// A lane between two native clients. The broker only introduces them, and closes it.
/// <para>
/// Closing must agree with a send that is under way. A producer publishes its tail and then reads the state; the broker
/// publishes <see cref="LaneState.Closing"/> and then reads the tails. So a producer that still saw the lane open is sure to
/// be within the final tails, and one that did not learns from them whether to send again through the broker. It need not wait
/// for them: whichever of the two writes them first has decided.
/// </para>
/// </summary>
internal sealed class LaneGrant : ILane, ITimerTarget
{
    private readonly LaneTable _table;
    private readonly LoopTimer _idleCheck;
    private LaneEnd[] _ends = [];
    private (LaneTails, LaneTails) _lastTails;

    public LaneGrant(EventLoop loop, LaneTable table, LaneRevision revision) =>
        (_table, _idleCheck, Revision) = (table, new LoopTimer(loop, this), revision);

    public LaneState State { get; private set; }

    public LaneRevision Revision { get; }

    private TimeSpan IdleAfter => _table.IdleAfter;

    /// <summary>Takes a slot at each of two clients, and invites them to join.</summary>
    public void Offer(ClientLanes first, Connection firstConnection, ClientLanes second, Connection secondConnection)
    {
        _ends = [first.AddEnd(this, firstConnection, secondConnection), second.AddEnd(this, secondConnection, firstConnection)];
        (_ends[0].Other, _ends[1].Other) = (_ends[1], _ends[0]);
        foreach (LaneEnd end in _ends)
        {
            int wantedArena = end.Owner.Offerer.ArenaDemand.Take(end.Other.Connection.Id);
            end.Terms = _table.TermsFor(end.Connection, end.Other.Connection, Revision, wantedArena);
            _table.Add(this, end.Terms);
            end.Movable = end.Terms.Movable.IsEmpty ? null : new MovableMessages(end);
        }
        foreach (LaneEnd end in _ends)
        {
            end.Slot = new LaneSlot
            {
                Peer = end.Other.Connection.Id,
                Rights = end.Rights,
                OwnFinalTails = LaneTails.Undecided,
                Revision = Revision,
                OwnArenaUnits = (ushort)(end.Terms.ArenaSize / ArenaLayout.Unit),
                PeerArenaUnits = (ushort)(end.Other.Terms.ArenaSize / ArenaLayout.Unit),
            };
        }
        Enter(LaneState.Invited);
        _idleCheck.Set(IdleAfter);
    }

    /// <summary>Moves to the next state if both ends have done their part.</summary>
    public void Advance()
    {
        if (State == LaneState.Joined && _ends[0].IsReady && _ends[1].IsReady)
            Enter(LaneState.Open);
        if (State != LaneState.Invited || !_ends[0].RingHeader.IsMapped || !_ends[1].RingHeader.IsMapped)
            return;
        if (Revision == LaneRevision.First || TryMakeBells())
            Enter(LaneState.Joined);
        else
            Close();
    }

    // The ends of a lane of the first revision know nothing of withdrawn names, so any change closes it.
    public void Review()
    {
        if (Revision == LaneRevision.First || !KeepsTerms(_ends[0]) || !KeepsTerms(_ends[1]))
        {
            Close();
            return;
        }
        foreach (LaneEnd end in _ends)
            end.Movable?.NoteSenderNames();
    }

    /// <summary>Closes the lane. No send that begins after this returns can use it.</summary>
    public void Close()
    {
        if (State == LaneState.Closed)
            return;
        Enter(LaneState.Closing);
        foreach (LaneEnd end in _ends)
            end.Other.Slot.PeerFinalTails = end.FinalTails = end.Tails.ProposeAsFinal(ref end.Slot.OwnFinalTails);
        Enter(LaneState.Closed);

        _idleCheck.Cancel();
        foreach (LaneEnd end in _ends)
        {
            _table.Remove(this, end.Terms);
            end.Owner.SentOnClosedLanes += end.Sent;
            end.KeepOpenCalls();
            end.Ring.Close();
            end.Bells.Close();
            if (end.Movable?.TryKeep(end.RingHeader, end.FinalTails.Messages) != true)
                end.RingHeader.Unmap();
            (end.Ring, end.Bells, end.RingHeader) = (Descriptor.None, Bell.None, default);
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

    private bool KeepsTerms(LaneEnd end) => _table.StillAllows(end.Terms) && end.TryWithdraw(LaneTable.FindLostNames(end.Terms));

    private bool TryMakeBells()
    {
        if (!Bell.TryCreate(out Bell first))
            return false;
        bool hasBoth = Bell.TryCreate(out Bell second);
        (_ends[0].Bells, _ends[1].Bells) = (first with { Ringing = second.Ringing }, second with { Ringing = first.Ringing });
        return hasBoth;
    }

    private void Enter(LaneState state)
    {
        bool endsSetUp = State < LaneState.Open && state >= LaneState.Open;
        State = state;
        foreach (LaneEnd end in _ends)
        {
            if (endsSetUp)
                LaneTable.OnSetUpEnded(end.Terms);
            Interlocked.Exchange(ref end.Slot.State, state);
            end.Owner.NotifyClient();
        }
    }
}
