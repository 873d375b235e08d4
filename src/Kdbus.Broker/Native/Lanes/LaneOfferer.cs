using System.Runtime.InteropServices;
using Kdbus.Broker.Loop;
using Kdbus.Core.Lanes;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>Counts what one client sends through the broker, and offers it a lane where that would pay.</summary>
internal sealed class LaneOfferer(EventLoop loop, ClientLanes own)
{
    // Setting a lane up costs as much as some dozens of messages, so it is offered only after this many.
    private const int MessagesBeforeALane = 64;
    private const int MaxPeersCounted = LaneLayout.Slots;

    private readonly Dictionary<ulong, int> _sentTo = [];

    public ArenaDemand ArenaDemand { get; } = new();

    /// <summary>
    /// Counts a delivered message or reply that wanted an arena. After enough, a lane is offered, or makes way for a new one.
    /// </summary>
    public void CountLarge(LaneTable table, Envelope message, Connection receiver)
    {
        (Connection sender, LaneEnd? end) = (message.Sender!, own.EndWith(receiver));
        if (message.EndedPayloadLength is <= LaneLayout.MaxPayloadSize or > ArenaLayout.MaxSize
            || receiver.Inbox.LaneReplies is not ClientLanes { KnownRevision: not LaneRevision.First } peer
            || (end is { Grant.State: not LaneState.Closed } && !CouldUseLargerArena(end, message)))
        {
            return;
        }
        int size = ArenaDemand.Count(receiver.Id, message.EndedPayloadLength);
        if (size == 0 || !table.HasRoomForArena(sender, receiver, size - (end?.Terms.ArenaSize ?? 0)))
            return;

        if (end is { Grant.State: LaneState.Open })
        {
            peer.Offerer.ArenaDemand.CarryOver(sender.Id, end.Other.Terms.ArenaSize);
            end.Grant.Close();
        }
        else if (message.Header.IsReply)
        {
            peer.Offerer.OfferIfAllowed(table, receiver, sender, null);
        }
        else
        {
            OfferIfAllowed(table, sender, receiver, message.AddressedTo);
        }
    }

    /// <summary>Counts a unicast that was delivered.</summary>
    public void CountSent(LaneTable table, Envelope message, Connection receiver)
    {
        // A lane carries no message that has both an ID and a name.
        Name? name = message.Header.Destination == ConnectionId.None ? message.AddressedTo : null;
        if (name is not null
            && own.EndWith(receiver) is { Grant: { State: LaneState.Open, Revision: not LaneRevision.First } } end)
        {
            CountDetour(table, end, name);
            return;
        }
        if (_sentTo.Count > MaxPeersCounted)
            _sentTo.Clear();
        if (++CollectionsMarshal.GetValueRefOrAddDefault(_sentTo, receiver.Id.Value, out _) < MessagesBeforeALane)
            return;
        _sentTo.Remove(receiver.Id.Value);
        OfferIfAllowed(table, message.Sender!, receiver, name);
    }

    // The broker cannot read an arena, so messages that it may have to move to an activator do not use one.
    private static bool CouldUseLargerArena(LaneEnd end, Envelope message) =>
        end.Grant.Revision != LaneRevision.First && (message.Header.IsReply || end.Movable is null)
        && end.Terms.ArenaSize < Math.Min(2 * message.EndedPayloadLength, ArenaLayout.MaxSize);

    /// <summary>Counts a message to a name that an open lane lacks. After enough, the lane makes way for a new one.</summary>
    private static void CountDetour(LaneTable table, LaneEnd end, Name name)
    {
        if (!LaneTable.CouldBeImproved(end.Terms, name) || ++end.Terms.Detours < MessagesBeforeALane)
            return;
        table.NoteDemand(name);
        end.Grant.Close();
    }

    private void OfferIfAllowed(LaneTable table, Connection sender, Connection receiver, Name? name)
    {
        if (receiver.Inbox.LaneReplies is not ClientLanes peer || !own.CanTakeOne || !peer.CanTakeOne
            || own.EndWith(receiver) is not null || peer.EndWith(sender) is not null)
        {
            return;
        }

        // Each client's word is read once, so that the lane has the revision for which it was checked.
        LaneRevision revision = own.KnownRevision == LaneRevision.First ? LaneRevision.First : peer.KnownRevision;
        if (!table.MayGrant(sender, receiver, revision))
            return;
        if (name is not null)
            table.NoteDemand(name);
        new LaneGrant(loop, table, revision).Offer(own, sender, peer, receiver);
    }
}
