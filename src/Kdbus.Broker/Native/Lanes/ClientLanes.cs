using System.Runtime.InteropServices;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Native.Channels;
using Kdbus.Core.Commands;
using Kdbus.Core.Lanes;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>The lanes of one native client, and the operations by which it takes part in them.</summary>
internal sealed class ClientLanes(
    EventLoop loop, Flushable client, ClientSocket socket, Channel channel, DescriptorOutbox outbox, bool hasMachineClock)
    : ILaneReplies
{
    private const int MaxHeldReplies = 256;

    // The ends by slot, up to the last slot that was ever used.
    private readonly List<LaneEnd?> _ends = [];
    private readonly Dictionary<Connection, LaneEnd> _endWith = [];

    // Ends that we have released while the peer, which may still wait for our replies, has not.
    private readonly List<LaneEnd> _formerEnds = [];
    private uint _changes;
    private ulong _cookieBeingAnswered;

    /// <summary>Whether the client has a lane, so that its offers need time stamps by which to merge them.</summary>
    public bool HasAny => _endWith.Count > 0;

    public LaneRevision KnownRevision =>
        channel.Header.KnownLaneRevision == LaneRevision.First ? LaneRevision.First : LaneRevision.Second;

    public TrafficCounts SentOnClosedLanes { get; set; }

    public LaneOfferer Offerer => field ??= new LaneOfferer(loop, this);

    public bool AreAllowed => Volatile.Read(ref channel.Header.AllowsLanes) != 0;

    public bool CanTakeOne =>
        hasMachineClock && AreAllowed
        && _endWith.Count < (KnownRevision == LaneRevision.First ? LaneLayout.FirstRevisionSlots : LaneLayout.Slots);

    public ref LaneSlot SlotAt(int index) => ref channel.Memory.At<LaneSlot>(LaneLayout.SlotAt(index));

    public LaneEnd? EndWith(Connection peer) => _endWith.GetValueOrDefault(peer);

    public LaneEnd AddEnd(LaneGrant grant, Connection connection, Connection peer)
    {
        if (_endWith.Count == _ends.Count)
            _ends.Add(null);
        Volatile.Write(ref channel.Header.LaneSlotsUsed, (uint)_ends.Count);
        int index = _ends.IndexOf(null);
        return _endWith[peer] = _ends[index] = new LaneEnd(grant, this, connection, index);
    }

    /// <summary>Measures the traffic on the client's lanes. It only reads their headers, so the clients notice nothing.</summary>
    public LaneUse Measure()
    {
        const uint MaxUnread = LaneLayout.RingSize - LaneLayout.PublishHeadEvery;
        var use = new LaneUse { Sent = SentOnClosedLanes };
        foreach (LaneEnd? end in _ends)
        {
            if (end is not { Grant.State: LaneState.Open, Unread: uint unread })
                continue;
            ulong percent = Math.Max(use.Percent, 100 * unread / MaxUnread);
            use = new LaneUse(use.Open + 1, use.Sent + end.Sent, use.UnreadBytes + unread, percent);
        }
        return use;
    }

    /// <summary>Tells the client that one of its lane slots has changed.</summary>
    public void NotifyClient()
    {
        Volatile.Write(ref channel.Header.LaneChanges, ++_changes);
        channel.PendingWakeReasons = WakeReasons.All;
        client.FlushLater();
    }

    /// <summary>
    /// Returns the token under which a reply to a call on a lane can be delivered, or null. The bus has no reply window for
    /// such a call, so the client checks the reply against its own calls. Replies pass no policy table, so one is allowed only
    /// if the client could have made the call. A sandbox cannot leave more waiting than the client has calls open, since each
    /// takes room that the client keeps for replies.
    /// </summary>
    public WaitToken? FindReplyToken(Connection replier, ulong cookie)
    {
        if (EndWith(replier) is not { MaySend: true, IsReady: true, Other.IsReady: true, HeldFromPeer: < MaxHeldReplies } end
            || end.AbandonedCalls.Contains(cookie) || end.MovedCalls.Contains(cookie)
            || (replier.Policy.IsConfined && end.HeldFromPeer >= end.OpenCalls))
        {
            return null;
        }
        _cookieBeingAnswered = cookie;
        return new LaneCallToken(end.Index).Wait;
    }

    public void DeferReply(Connection replier, ulong cookie)
    {
        if (EndWith(replier) is { DeferredReplies.Count: < LaneLayout.OpenCalls } end)
            end.DeferredReplies.Add(cookie);
    }

    public bool IsReplyDeferred(Connection replier, ulong cookie) =>
        HasAny && (EndWith(replier)?.DeferredReplies.Contains(cookie) ?? false);

    public void CloseLaneWith(Connection peer) => EndWith(peer)?.Grant.Close();

    /// <summary>
    /// Keeps the outcome of a call on a lane until the client takes it. Returns false if the token is of an ordinary wait.
    /// </summary>
    public bool TryHoldReply(WaitToken token, Refusal outcome, QueuedMessage? reply)
    {
        if (LaneCallToken.From(token) is not LaneCallToken call)
            return false;
        LaneEnd end = _ends[call.Slot]!;

        // A client that has left can fetch nothing more, and must not think that the outcome of another call is on its way.
        if (reply is null && !end.Connection.IsConnected)
            return true;
        ulong cookie = call.MovedCall is int moved ? end.MovedCalls[moved] : _cookieBeingAnswered;
        end.DeferredReplies.Remove(cookie);
        end.Movable?.NoteEndedCall(cookie);
        Hold(end, new HeldReply(cookie, outcome, reply, IsOfMovedCall: call.MovedCall is not null));
        return true;
    }

    /// <summary>Takes back the unread messages to one of the client's names. Returns them oldest first.</summary>
    public IEnumerable<LaneMessage> Withdraw(Name name)
    {
        List<LaneMessage> messages = [];
        foreach (LaneEnd end in _endWith.Values)
            end.Other.Movable?.Withdraw(name, messages);
        return messages.OrderBy(message => message.Record.Stamp);
    }

    /// <summary>
    /// Tells the client that one of its calls has moved, and returns the token under which to hold its outcome. Returns null if
    /// the client cannot be waiting for that call.
    /// </summary>
    public WaitToken? TryAdoptMovedCall(LaneEnd end, ulong cookie)
    {
        if (end.IsReleased || !end.Connection.IsConnected || end.MovedCalls.Count == LaneLayout.OpenCalls)
            return null;
        end.MovedCalls.Add(cookie);
        Hold(end, new HeldReply(cookie, Refusal.CallMoved, null, IsOfMovedCall: true));
        return new LaneCallToken(end.Index, end.MovedCalls.Count - 1).Wait;
    }

    /// <summary>Runs one of the operations on lanes.</summary>
    public Refusal Run(Operation operation, ulong address, ICaller caller, out MessageInfo result)
    {
        result = default;
        AbandonedLaneCall call = default;
        bool namesCall = operation is Operation.AbandonLaneCall or Operation.RefuseLaneReply;
        if (namesCall && !caller.TryRead(address, MemoryMarshal.AsBytes(new Span<AbandonedLaneCall>(ref call))))
            return Refusal.BadAddress;
        ulong index = namesCall ? call.Slot : address;
        if (index >= (ulong)_ends.Count || _ends[(int)index] is not LaneEnd end)
            return Refusal.NoSuchLane;
        switch (operation, end.Grant.State)
        {
            case (Operation.JoinLane, LaneState.Invited) when !end.RingHeader.IsMapped:
                return Join(end, caller);
            case (Operation.FetchLane, LaneState.Joined) when end.Other.Ring.IsValid:
                return Fetch(end, out result);
            case (Operation.ReadyLane, LaneState.Joined) when !end.Other.Ring.IsValid:
                end.IsReady = true;
                end.Grant.Advance();
                return Refusal.None;
            case (Operation.CloseLane, _):
                end.Grant.Close();
                return Refusal.None;
            case (Operation.AbandonLaneCall, _):
                Abandon(end, call.Cookie);
                end.Grant.Close();
                return Refusal.None;
            case (Operation.RefuseLaneReply, _):
                Abandon(end, call.Cookie);
                return Refusal.None;
            case (Operation.ReleaseLane, _):
                Release((int)index);
                return Refusal.None;
            case (Operation.TakeLaneReply, _) when end.HeldReplies.TryDequeue(out HeldReply reply):
                result = reply.Message is null
                    ? new MessageInfo { Offset = reply.Cookie }
                    : InboxOf(end).HandOver(reply.Message, outbox);
                end.HeldFromPeer -= reply.IsOfMovedCall ? 0 : 1;
                Volatile.Write(ref end.Slot.HeldReplies, (uint)end.HeldReplies.Count);
                return reply.Outcome;
            default:
                return Refusal.NoSuchLane;
        }
    }

    /// <summary>Releases all lanes of a connection that has ended, and tells their peers.</summary>
    public void ReleaseAll()
    {
        for (int index = 0; index < _ends.Count; index++)
        {
            if (_ends[index] is not null)
                Release(index);
        }
        foreach (LaneEnd former in _formerEnds.Where(former => !former.Other.IsReleased))
        {
            Volatile.Write(ref former.Other.Slot.PeerIsGone, 1);
            former.Other.Owner.NotifyClient();
        }
        _formerEnds.Clear();
    }

    private static PoolInbox InboxOf(LaneEnd end) => (PoolInbox)end.Connection.Inbox;

    private static void Abandon(LaneEnd end, ulong cookie)
    {
        end.Abandon(cookie);
        if (end.MovedCalls.IndexOf(cookie) is >= 0 and int moved)
            CancelMovedCall(end, moved);
    }

    private static void CancelMovedCall(LaneEnd end, int moved) =>
        InboxOf(end).CancelCall(new LaneCallToken(end.Index, moved).Wait);

    /// <summary>
    /// Takes the memfd that a client will write. Its seals keep the peer from writing it, and the writer from making the
    /// reader fault.
    /// </summary>
    private Refusal Join(LaneEnd end, ICaller caller)
    {
        Refusal refusal = caller.Import(0, out FileToken file);
        if (refusal != Refusal.None)
            return refusal;
        var ring = new Descriptor(file.Value);
        int length = LaneLayout.HeaderSize + (end.Movable is null ? 0 : LaneLayout.RingSize);
        if (!Memfd.IsSafeToShare(ring, LaneLayout.Size + end.Terms.ArenaSize)
            || Mapping.OfFile(ring, length, Protection.Read, out Mapping header).Failed)
        {
            socket.Discard([ring]);
            return Refusal.MemfdNotSealed;
        }
        (end.Ring, end.RingHeader) = (ring, header);
        end.Grant.Advance();
        return Refusal.None;
    }

    /// <summary>Gives a client its peer's memfd, its ends of the two bells, and the names that the lane carries.</summary>
    private Refusal Fetch(LaneEnd end, out MessageInfo names)
    {
        var items = new ItemBuffer();
        foreach (NameClaim claim in end.Other.Terms.Names)
            items.AddText(ItemType.Name, claim.Name.Text);
        foreach (NameClaim claim in end.Terms.Names)
            items.AddText(ItemType.DestinationName, claim.Name.Text);
        Refusal refusal = InboxOf(end).Pool.Publish(items.Written, out names);
        if (refusal != Refusal.None)
            return refusal;
        outbox.Give(end.Other.Ring);
        if (end.Grant.Revision != LaneRevision.First)
        {
            outbox.Give(end.Bells.Ringing);
            outbox.Give(end.Bells.Listening);
        }
        (end.Other.Ring, end.Bells) = (Descriptor.None, Bell.None);
        return Refusal.None;
    }

    private void Hold(LaneEnd end, in HeldReply reply)
    {
        end.HeldReplies.Enqueue(reply);
        end.HeldFromPeer += reply.IsOfMovedCall ? 0 : 1;
        Volatile.Write(ref end.Slot.HeldReplies, (uint)end.HeldReplies.Count);
        NotifyClient();
    }

    private void Release(int index)
    {
        LaneEnd end = _ends[index]!;
        end.Grant.Close();
        end.Other.Movable?.Release();
        LaneTable.OnReceiverReleased(end.Other.Terms);
        for (int moved = 0; moved < end.MovedCalls.Count; moved++)
            CancelMovedCall(end, moved);
        while (end.HeldReplies.TryDequeue(out HeldReply reply))
        {
            if (reply.Message is not null)
                InboxOf(end).Discard(reply.Message);
        }
        Volatile.Write(ref end.Slot.HeldReplies, 0);
        if (end.Connection.IsConnected)
            Interlocked.Exchange(ref end.Slot.State, LaneState.Free);
        (_ends[index], end.IsReleased) = (null, true);
        _endWith.Remove(end.Other.Connection);

        _formerEnds.RemoveAll(former => former.Other.IsReleased);
        _formerEnds.Add(end);
    }
}
