using Kdbus.Core.Conversion;
using Kdbus.Core.MatchRules;
using Kdbus.Core.Names;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Core.Waits;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Routing;

/// <summary>
/// Finds the receivers of a message, whatever transport it came by, and hands it to the router for its kind. Each send runs to
/// its end before anything else happens on the bus, which is what gives the bus one order of events.
/// </summary>
internal sealed class Router(
    BusState bus, NameRegistry names, AccessPolicy access, DBusMatches rules, MonitorRouter monitors, SignalRouter signals,
    UnicastRouter unicasts, ReplyRouter replies)
{
    public SendResult Send(Envelope message, ISender source, bool waitsForReply)
    {
        if (access.Rules is not null || rules.HasEavesdroppers)
            message.FindDBusForm();

        Connection? receiver = null;
        SendResult result = message.Header.IsBroadcast ? signals.Broadcast(message, source) : Resolve(message, out receiver);
        message.Receiver = receiver;
        if (receiver is not null && source.RejectsCall)
            return replies.RejectCall(message, receiver, source);
        if (receiver is not null)
        {
            result = message.Header.IsReply
                ? replies.Send(message, receiver, source)
                : SendInOrder(message, receiver, source, waitsForReply);
        }
        if (result.WillBeRepeated)
            return result;

        Connection sender = message.Sender!;
        if (result.Refusal == Refusal.None)
            sender.CountSent(message.PayloadLength);
        else if (result.Refusal == Refusal.TalkDenied)
            sender.CountDenial();
        if (receiver is { Kind: ConnectionKind.Activator } && sender.Semantics.StartsServices)
            bus.Observer?.OnActivationRequested(message.AddressedTo!);
        monitors.CopyToDBusMonitors(message, receiver, result.Refusal == Refusal.None);
        return result;
    }

    /// <summary>Handles a message that its transport has refused. If it is a reply, its call may fail as a result.</summary>
    public Refusal Refuse(Envelope message, ISender source, Refusal reason)
    {
        if (message.Header.IsReply && Resolve(message, out Connection? caller) == Refusal.None)
            replies.Refuse(message, caller!, source, reason);
        return reason;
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

        if (names.Find(text) is not Name name)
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

    /// <summary>Sends a unicast, unless it must stay behind an earlier send to the same receiver that is waiting.</summary>
    private SendResult SendInOrder(Envelope message, Connection receiver, ISender source, bool waitsForReply)
    {
        Connection sender = message.Sender!;
        if (source.KeepsOrder && WaitTable.FindOrdered(sender, receiver) is RoomWait earlier)
        {
            return earlier.IsForTurn ? Refusal.BehindSendWaitingForTurn
                : source.WaitsForRoom ? Refusal.BehindSendWaitingForRoom
                : Refusal.EarlierSendWaitsForRoom;
        }
        SendResult result = message.Header.IsSignal && receiver.Semantics.NeedsMatchForAddressedSignals
            ? signals.Offer(message, receiver, source)
            : unicasts.Send(message, receiver, source, waitsForReply);
        if (result.IsWaiting && source.KeepsOrder && sender.Waits.Own.TryGetValue(source.WaitToken, out RoomWait? wait))
            wait.KeepsOrder = true;
        return result;
    }
}
