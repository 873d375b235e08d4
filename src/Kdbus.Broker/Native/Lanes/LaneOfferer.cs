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
