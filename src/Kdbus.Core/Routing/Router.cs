namespace Kdbus.Core;

/// <summary>
/// Decides who gets a message. Each send runs to its end before anything else happens on the bus, which is what gives the
/// bus one order of events.
/// </summary>
internal sealed class Router(Bus bus)
{
    private readonly List<Connection> _receivers = [];

    public SendResult Send(Envelope message, ICaller caller, bool waitsForReply)
    {
        if (message.Header.IsBroadcast)
            return Broadcast(message, caller);

        Refusal refusal = Resolve(message, out Connection? receiver);
        if (receiver is null)
            return refusal;
        if (message.Header.IsSignal)
        {
            if (Subscriptions.Accepts(receiver, message))
                _receivers.Add(receiver);
            return SendSignal(message, caller);
        }
        return message.Header.IsReply ? Reply(message, receiver, caller) : SendDirect(message, receiver, caller, waitsForReply);
    }

    /// <summary>
    /// Delivers a message that follows its name to a new owner. Its sender is long done, so the heir counts a loss.
    /// </summary>
    public void Forward(Envelope message, ReplyWindow? call, Connection heir)
    {
        if (call is not null)
            ReplyTable.Reassign(call, heir);
        if (heir.Inbox.Deliver(message, call) != Refusal.None)
        {
            heir.Inbox.CountDrop();
            if (call is not null)
                bus.Replies.MarkRead(call);
        }
        message.End();
    }

    public void CopyToMonitors(Envelope message)
    {
        foreach (Connection monitor in bus.Monitors)
            DeliverOrCount(monitor, message);
    }

    public static void DeliverOrCount(Connection receiver, Envelope message)
    {
        if (receiver.Inbox.Deliver(message) != Refusal.None)
            receiver.Inbox.CountDrop();
    }

    /// <summary>Whether a message for this connection needs facts about its sender's process.</summary>
    public bool WantsProcessFacts(Connection receiver) =>
        ((WantedBy(receiver) | WantedByMonitors()) & PeerFacts.ProcessKinds) != 0;

    // Nobody knows yet what the service behind an activator will ask for.
    private static MetadataKinds WantedBy(Connection receiver) =>
        receiver.Kind == ConnectionKind.Activator ? MetadataKinds.All : receiver.ReceiveMetadata;

    private MetadataKinds WantedByMonitors()
    {
        MetadataKinds wanted = MetadataKinds.None;
        foreach (Connection monitor in bus.Monitors)
            wanted |= monitor.ReceiveMetadata;
        return wanted;
    }

    private Refusal Resolve(Envelope message, out Connection? receiver)
    {
        ConnectionId id = message.Header.Destination;
        receiver = null;
        if (!ItemReader.TryFind(message.Items, ItemType.DestinationName, out Item item))
        {
            if (bus.Find(id) is not { Kind: ConnectionKind.Ordinary } found)
                return Refusal.NoSuchConnection;
            receiver = found;
            return Refusal.None;
        }

        if (bus.Names.Find(item.Text) is not Name name)
            return Refusal.NameHasNoOwner;
        Connection owner = name.Owner.Connection;
        if (id != ConnectionId.None && id != owner.Id)
            return Refusal.NameOwnerChanged;
        if (owner.Kind == ConnectionKind.Activator && (message.Header.Flags & MessageFlags.NoAutoStart) != 0)
            return Refusal.ServiceNotRunning;
        (receiver, message.AddressedTo) = (owner, name);
        return Refusal.None;
    }

    private SendResult Broadcast(Envelope message, ICaller caller)
    {
        bus.Subscriptions.FindReceivers(message, _receivers);
        return SendSignal(message, caller);
    }

    private SendResult SendSignal(Envelope message, ICaller caller)
    {
        MetadataKinds wanted = MetadataKinds.None;
        foreach (Connection receiver in _receivers)
            wanted |= WantedBy(receiver);

        SendResult result = CollectFacts(message, wanted, caller);
        if (result.Refusal == Refusal.None && !message.TryFixPayload())
            result = Refusal.BadAddress;
        if (result.Refusal == Refusal.None)
        {
            CopyToMonitors(message);
            foreach (Connection receiver in _receivers)
                DeliverOrCount(receiver, message);
        }
        _receivers.Clear();
        return result;
    }

    private SendResult SendDirect(Envelope message, Connection receiver, ICaller caller, bool waitsForReply)
    {
        Connection sender = message.Sender!;
        if (!Access.MayTalk(sender, caller, receiver))
            return Refusal.TalkDenied;
        if (message.Header.IsCall && !ReplyTable.HasRoomForCall(sender))
        {
            if (!caller.WaitsForRoom)
                return Refusal.TooManyCalls;
            ReplyTable.WaitForRoom(sender, caller.WaitToken, message.Header.DeadlineOrReplyCookie);
            return SendResult.Waiting;
        }

        ulong deadline = message.Header.IsCall ? message.Header.DeadlineOrReplyCookie : ulong.MaxValue;
        SendResult result = Prepare(message, receiver, caller, deadline);
        if (result.Refusal != Refusal.None || result.IsWaiting)
            return result;
        if (!message.Header.IsCall)
            return result.Then(receiver.Inbox.Deliver(message));

        ReplyWindow call = bus.Replies.Open(sender, receiver, message.Header, waitsForReply ? caller.WaitToken : null);
        Refusal refusal = receiver.Inbox.Deliver(message, call);
        if (refusal != Refusal.None)
            bus.Replies.Close(call);
        return result.Then(waitsForReply && refusal == Refusal.None ? SendResult.Waiting : refusal);
    }

    private SendResult Reply(Envelope message, Connection receiver, ICaller caller)
    {
        if (bus.Replies.Find(receiver, message.Sender!, message.Header.DeadlineOrReplyCookie) is not ReplyWindow call)
            return Refusal.NoOpenCall;
        SendResult result = Prepare(message, receiver, caller, call.Deadline);
        if (result.Refusal == Refusal.AttestationNeeded || result.IsWaiting)
            return result;

        Refusal refusal = result.Refusal != Refusal.None ? result.Refusal
            : call.Waiter is WaitToken waiter ? receiver.Inbox.DeliverSyncReply(message, waiter)
            : receiver.Inbox.Deliver(message);

        // An asynchronous caller cannot be told of a failure, so its window stays open for another try or the deadline.
        if (refusal == Refusal.None)
            bus.Replies.Close(call);
        else if (call.Waiter is not null)
            bus.Replies.Fail(call, refusal == Refusal.DescriptorsNotAccepted ? Refusal.ReplyHasDescriptors : refusal);
        return result.Then(refusal);
    }

    /// <summary>
    /// The steps between admitting a unicast and delivering it. A send that will be repeated is not yet shown to monitors.
    /// </summary>
    private SendResult Prepare(Envelope message, Connection receiver, ICaller caller, ulong deadline)
    {
        MetadataKinds wanted = WantedBy(receiver);
        if (message.AddressedTo is { Activator: not null })
            wanted |= MetadataKinds.All & ~PeerFacts.ProcessKinds;
        SendResult result = CollectFacts(message, wanted, caller);
        if (result.Refusal != Refusal.None)
            return result;
        if (caller.WaitsForRoom && receiver.Inbox.MustWaitForRoom(message, caller.WaitToken, deadline))
            return result.Then(SendResult.Waiting);

        if (bus.Monitors.Count > 0)
        {
            if (!message.TryFixPayload())
                return Refusal.BadAddress;
            CopyToMonitors(message);
        }
        return result;
    }

    /// <summary>Takes the one snapshot of the sender that all copies of the message share.</summary>
    private SendResult CollectFacts(Envelope message, MetadataKinds wanted, ICaller caller)
    {
        wanted |= WantedByMonitors();
        if (wanted == MetadataKinds.None)
            return Refusal.None;

        Connection sender = message.Sender!;
        PeerFacts facts = message.Facts;
        bool describesProcess = (wanted & PeerFacts.ProcessKinds) != 0 && !sender.HasFakedIdentity;
        if (describesProcess)
        {
            if (caller.ShouldAttest)
                return Refusal.AttestationNeeded;
            caller.Describe(wanted & PeerFacts.ProcessKinds, facts);
        }
        facts.AddConnection(sender, wanted);
        if ((wanted & MetadataKinds.Timestamp) != 0)
            (facts.Timestamp, facts.Known) = (bus.NextTimestamp(), facts.Known | MetadataKinds.Timestamp);
        facts.Offered = sender.SendMetadata;
        return describesProcess ? SendResult.WithProcessFacts : Refusal.None;
    }
}
