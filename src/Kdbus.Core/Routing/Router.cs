using Kdbus.Protocol.DBus;
using Kdbus.Protocol.Native;

namespace Kdbus.Core;

/// <summary>
/// Decides who gets a message, whatever transport it came by. Each send runs to its end before anything else happens on the
/// bus, which is what gives the bus one order of events.
/// </summary>
internal sealed class Router(Bus bus)
{
    public SendResult Send(Envelope message, ISender source, bool waitsForReply)
    {
        if (bus.Rules is not null || bus.DBusMatches.HasOnlookers)
            message.FindDBusForm();

        Connection? receiver = null;
        SendResult result = message.Header.IsBroadcast ? Broadcast(message, source) : Resolve(message, out receiver);
        message.Receiver = receiver;
        if (receiver is not null && source.RejectsCall)
            return RejectCall(message, receiver, source);
        if (receiver is not null)
        {
            result = message.Header.IsReply
                ? Reply(message, receiver, source)
                : SendInOrder(message, receiver, source, waitsForReply);
        }
        if (result.WillBeRepeated)
            return result;
        if (result.Refusal == Refusal.None)
            message.Sender!.CountSent(message.PayloadLength);
        else if (result.Refusal == Refusal.TalkDenied)
            message.Sender!.CountDenial();
        if (receiver is { Kind: ConnectionKind.Activator } && !message.Sender!.IsDriver)
            bus.Observer?.OnHeld(message.AddressedTo!);
        bus.Onlookers.ShowSent(message, receiver, result.Refusal == Refusal.None);
        return result;
    }

    private Refusal Resolve(Envelope message, out Connection? receiver)
    {
        ConnectionId id = message.Header.Destination;
        receiver = null;
        if (!message.TryGetDestinationName(out ReadOnlySpan<byte> text))
        {
            receiver = bus.Find(id) is { Kind: ConnectionKind.Ordinary } found ? found : null;
            return receiver is null ? Refusal.NoSuchConnection : Refusal.None;
        }

        if (bus.Names.Find(text) is not Name name)
        {
            receiver = text.SequenceEqual(DBusNames.Bus) && id == ConnectionId.None ? bus.Driver : null;
            return receiver is null ? Refusal.NameHasNoOwner : Refusal.None;
        }
        Connection owner = name.Owner.Connection;
        if (id != ConnectionId.None && id != owner.Id)
            return Refusal.NameOwnerChanged;
        if (owner.Kind == ConnectionKind.Activator && (message.Header.Flags & MessageFlags.NoAutoStart) != 0)
            return Refusal.ServiceNotRunning;
        (receiver, message.AddressedTo) = (owner, name);
        return Refusal.None;
    }

    private SendResult Broadcast(Envelope message, ISender source)
    {
        bus.Subscriptions.Signals.Find(message, bus.Receivers);
        if (bus.DBusMatches.OfPeers.Count > 0 && message.FindDBusForm() is DBusMessage signal)
            bus.DBusMatches.OfPeers.Find(signal, message.Sender!, null, bus.Receivers);
        return SendSignal(message, source);
    }

    /// <summary>In kdbus even a signal with a destination needs a match.</summary>
    private SendResult OfferSignal(Envelope message, Connection receiver, ISender source)
    {
        if (receiver.Matches.Accepts(message))
            bus.Receivers.Add(receiver);
        return SendSignal(message, source);
    }

    /// <summary>A signal is pulled, not pushed: it is the receiver that must be allowed to talk to the sender.</summary>
    private SendResult SendSignal(Envelope message, ISender source)
    {
        List<Connection> receivers = bus.Receivers.Members;
        MetadataKinds wanted = MetadataKinds.None;
        int kept = 0;
        for (int i = 0; i < receivers.Count; i++)
        {
            if (Access.MayTalk(receivers[i], null, message.Sender!) && Access.MayPass(new Passage(message, receivers[i])))
                wanted |= SenderFacts.WantedBy(receivers[kept++] = receivers[i]);
        }

        SendResult result = SenderFacts.Collect(message, wanted, source);
        if (result.Refusal == Refusal.None && !message.TryFixPayload())
            result = Refusal.BadAddress;
        if (result.Refusal == Refusal.None)
        {
            bus.Onlookers.ShowAdmitted(message);
            for (int i = 0; i < kept; i++)
                receivers[i].Inbox.DeliverOrCount(message);
        }
        bus.Receivers.Clear();
        return result;
    }

    /// <summary>A sender may have several sends under way, and those that keep order must not pass one that waits.</summary>
    private SendResult SendInOrder(Envelope message, Connection receiver, ISender source, bool waitsForReply)
    {
        Connection sender = message.Sender!;
        if (source.KeepsOrder && FindOrderedWait(sender, receiver) is RoomWait earlier)
        {
            return earlier.IsForTurn ? Refusal.BehindSendWaitingForTurn
                : source.WaitsForRoom ? Refusal.BehindSendWaitingForRoom
                : Refusal.EarlierSendWaitsForRoom;
        }
        SendResult result = message.Header.IsSignal && !receiver.SpeaksDBus
            ? OfferSignal(message, receiver, source)
            : SendDirect(message, receiver, source, waitsForReply);
        if (source.KeepsOrder && result.IsWaiting && sender.WaitingSends.TryGetValue(source.WaitToken, out RoomWait? wait))
            wait.KeepsOrder = true;
        return result;
    }

    private static RoomWait? FindOrderedWait(Connection sender, Connection receiver)
    {
        foreach (RoomWait wait in sender.WaitingSends.Values)
        {
            if (wait.KeepsOrder && wait.Receiver == receiver)
                return wait;
        }
        return null;
    }

    private SendResult SendDirect(Envelope message, Connection receiver, ISender source, bool waitsForReply)
    {
        Connection sender = message.Sender!;
        if (!Access.MayTalk(sender, source, receiver) || !Access.MayPass(new Passage(message, receiver)))
            return Refusal.TalkDenied;

        // The driver answers a socket before anything more is read from it, so that call needs no window.
        bool opensWindow = message.Header.IsCall && !(receiver.IsDriver && sender.IsSocketPeer);
        ulong deadline = opensWindow ? message.Header.DeadlineOrReplyCookie : ulong.MaxValue;
        if (opensWindow && !bus.Replies.Limit.AllowsAfterCollecting(sender, receiver))
        {
            if (!source.WaitsForTurn)
                return Refusal.TooManyCalls;
            CallLimit.WaitForTurn(sender, receiver, source.WaitToken, deadline);
            return SendResult.WaitingForTurn;
        }
        if (opensWindow && sender.IsSocketPeer && bus.Replies.Find(sender, receiver, message.Header.Cookie) is not null)
            return Refusal.SerialInUse;

        SendResult result = Prepare(message, receiver, source, deadline);
        if (result.Refusal != Refusal.None || result.IsWaiting)
            return result;
        if (!opensWindow)
            return result.Then(receiver.Inbox.Deliver(message));

        ReplyWindow call = bus.Replies.Open(sender, receiver, message.Header, waitsForReply ? source.WaitToken : null);
        call.FollowsLaneCall = source.RepeatsLaneCookie;
        Refusal refusal = receiver.Inbox.Deliver(message, call);
        if (refusal != Refusal.None)
            bus.Replies.Close(call);
        return result.Then(waitsForReply && refusal == Refusal.None ? SendResult.WaitingForReply : refusal);
    }

    private static Refusal AsCallerSeesIt(Refusal ofReply) =>
        ofReply == Refusal.DescriptorsNotAccepted ? Refusal.ReplyHasDescriptors : ofReply;

    /// <summary>Finds the call that a reply answers: the newest with its cookie. One that came by a lane has no window.</summary>
    private AnsweredCall? FindCall(Envelope reply, Connection caller, ISender source)
    {
        (Connection callee, ulong cookie) = (reply.Sender!, reply.Header.DeadlineOrReplyCookie);
        ReplyWindow? window = bus.Replies.Find(caller, callee, cookie);
        if (caller.Inbox is PoolInbox { Link: IClientLink link }
            && (source.AnswersLaneCall || link.IsLaneReplyDeferred(callee, cookie))
            && link.FindWayForLaneReply(callee, cookie) is WaitToken way)
        {
            if (window is not { FollowsLaneCall: true })
                return new AnsweredCall(null, way);
            link.DeferLaneReply(callee, cookie);
        }
        return window is null ? null : new AnsweredCall(window, window.Waiter);
    }

    private void Fail(AnsweredCall call, Connection caller, Refusal reason)
    {
        if (call.Window is ReplyWindow window)
            bus.Replies.Fail(window, reason);
        else
            caller.Inbox.OnCallFailed(call.Waiter!.Value, reason);
    }

    private Refusal RejectCall(Envelope message, Connection caller, ISender source)
    {
        if (!message.Header.IsReply || FindCall(message, caller, source) is not AnsweredCall call)
            return Refusal.NoOpenCall;
        Fail(call, caller, message.Header.PayloadType == LaneLayout.DroppedCall ? Refusal.CalleeGone : Refusal.ReplyNotSent);
        return Refusal.None;
    }

    private SendResult Reply(Envelope message, Connection receiver, ISender source)
    {
        if (FindCall(message, receiver, source) is not AnsweredCall call)
        {
            // A configuration may let D-Bus peers get replies that they did not ask for. Nobody else ever does.
            return bus.Rules is not null && receiver.IsSocketPeer
                ? SendDirect(message, receiver, source, false)
                : Refusal.NoOpenCall;
        }
        message.IsRequestedReply = true;
        if (!Access.MayPass(new Passage(message, receiver)))
        {
            if (source.IsOnlyAttempt)
                Fail(call, receiver, Refusal.ReplyNotSent);
            return Refusal.TalkDenied;
        }

        SendResult result = Prepare(message, receiver, source, call.Window?.Deadline ?? ulong.MaxValue);
        if (result.WillBeRepeated)
            return result;
        Refusal refusal = result.Refusal != Refusal.None ? result.Refusal
            : call.Waiter is WaitToken waiter ? receiver.Inbox.DeliverSyncReply(message, waiter)
            : receiver.Inbox.Deliver(message);

        // As in kdbus, the window of a call that nobody waits for stays open if the callee can try again.
        if (refusal != Refusal.None && (call.Waiter is not null || source.IsOnlyAttempt || message.Sender!.IsSocketPeer))
        {
            Fail(call, receiver, AsCallerSeesIt(refusal));
            return result.Then(refusal).Then(SendResult.WithFailedCall);
        }
        if (refusal == Refusal.None && call.Window is ReplyWindow window)
            bus.Replies.Close(window);
        return result.Then(refusal);
    }

    /// <summary>
    /// The steps between admitting a unicast and delivering it. A send that will be repeated is not yet shown to monitors.
    /// </summary>
    private SendResult Prepare(Envelope message, Connection receiver, ISender source, ulong deadline)
    {
        MetadataKinds wanted = SenderFacts.WantedBy(receiver);
        if (message.AddressedTo is { Activator: not null } && !receiver.IsSocketPeer)
            wanted |= MetadataKinds.All & ~PeerFacts.ProcessKinds;
        SendResult result = SenderFacts.Collect(message, wanted, source);
        if (result.Refusal != Refusal.None)
            return result;
        if (source.WaitsForRoom && receiver.Inbox.MustWaitForRoom(message, source.WaitToken, deadline))
            return result.Then(SendResult.WaitingForRoom);

        if (bus.Monitors.Count > 0)
        {
            if (!message.TryFixPayload())
                return Refusal.BadAddress;
            bus.Onlookers.ShowAdmitted(message);
        }
        return result;
    }

    /// <summary>The window of a call, unless it came by a lane, and the command that waits for its reply, if one does.</summary>
    private readonly record struct AnsweredCall(ReplyWindow? Window, WaitToken? Waiter);
}
