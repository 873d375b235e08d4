using Kdbus.Core.Lanes;
using Kdbus.Core.Metadata;
using Kdbus.Core.Routing;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Pools;

/// <summary>
/// Forwards the unread messages that were sent to a name, from its old owner's queue and lanes, in the order in which that owner
/// would have received them.
/// </summary>
internal readonly struct MessageMover(PoolInbox inbox, Name name, Connection newOwner, PoolServices services)
{
    private Envelope Envelope => services.Buffers.MovingEnvelope;

    private ItemBuffer Items => services.Buffers.MovingItems;

    public void MoveAll()
    {
        inbox.CollectProgress();
        QueuedMessage? next = inbox.Oldest;
        foreach (LaneMessage message in inbox.Link.WithdrawFromLanes(name))
        {
            next = MoveQueued(next, until: message.Record.Stamp);
            MoveFromLane(message);
        }
        MoveQueued(next, until: ulong.MaxValue);
    }

    /// <summary>
    /// Adds what the bus itself knows of a sender, as it does for a queued message that may move. The bus did not see the send,
    /// so the only time that it can vouch for is the present.
    /// </summary>
    private static void DescribeSender(LaneMessage message, MetadataSnapshot snapshot)
    {
        SenderMetadata.AddConnection(snapshot, message.Sender, MetadataKinds.Description);
        foreach (OwnedName owned in message.SenderNames ?? [])
            snapshot.Texts.AddText(ItemType.OwnedName, owned.Flags, owned.Text);
        snapshot.Known |= MetadataKinds.Timestamp | (message.SenderNames is null ? MetadataKinds.None : MetadataKinds.Names);
        (snapshot.Timestamp, snapshot.Offered) = (message.Sender.Bus.NextTimestamp(), message.Sender.Metadata.SendMask);
    }

    /// <summary>Goes through the queue up to a stamp. Returns the first message that is newer.</summary>
    private QueuedMessage? MoveQueued(QueuedMessage? next, ulong until)
    {
        while (next is QueuedMessage message && message.Stamp <= until)
        {
            next = message.Next;
            if (message.AddressedTo != name || !inbox.Link.TryWithdraw(message))
                continue;

            MessageLayout.Reload(message, inbox.Pool.BytesOf(message.Slice), Envelope, Items);
            ReplyWindow? call = message.Call;
            message.Call = null;
            services.Forwarder.Deliver(Envelope, call, newOwner);
            inbox.Discard(message);
        }
        return next;
    }

    private void MoveFromLane(LaneMessage message)
    {
        bool isCall = message.Record.Kind == LaneRecordKind.Call;
        var header = new MessageHeader
        {
            Flags = isCall ? MessageFlags.ExpectReply : MessageFlags.None,
            Source = message.Sender.Id,
            PayloadType = message.Record.PayloadType,
            Cookie = message.Record.Cookie,
            DeadlineOrReplyCookie = isCall ? message.Record.DeadlineOrReplyCookie : 0,
        };

        // The payload is given below, so its address only has to differ from 0, which stands for a run of zeroes.
        Items.Clear();
        if (message.Payload.Length > 0)
            Items.Add(ItemType.PayloadVec, new PayloadVec((ulong)message.Payload.Length, 1));
        Items.AddText(ItemType.DestinationName, name.Text);
        Envelope.Begin(header, Items.Bytes[..Items.UnpaddedLength], message.Sender, message.Sender.Account);
        Envelope.SetPayload(message.Payload);
        Envelope.AddressedTo = name;
        DescribeSender(message, Envelope.Metadata);
        services.Forwarder.Deliver(Envelope, isCall ? OpenWindow(message, header) : null, newOwner);
    }

    /// <summary>Gives a call the window that it would have had in the queue. That of a call which has ended is closed.</summary>
    private ReplyWindow OpenWindow(LaneMessage call, in MessageHeader header)
    {
        ReplyWindow window = services.Replies.Open(call.Sender, inbox.Owner, header, call.Waiter);
        window.IsUnread = true;
        if (call.Waiter is null)
            services.Replies.Close(window);
        return window;
    }
}
