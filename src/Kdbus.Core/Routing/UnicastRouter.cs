using Kdbus.Core.Metadata;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.Replies;
using Kdbus.Core.State;

namespace Kdbus.Core.Routing;

/// <summary>Delivers plain messages and calls to one receiver, and opens the reply window of each call.</summary>
internal sealed class UnicastRouter(BusState bus, AccessPolicy access, ReplyTable replies, MonitorRouter monitors)
{
    public SendResult Send(Envelope message, Connection receiver, ISender source, bool waitsForReply)
    {
        Connection sender = message.Sender!;
        if (!access.MayTalk(sender, source, receiver) || !access.MayPass(new Delivery(message, receiver)))
            return Refusal.TalkDenied;
        if (message.Header.IsCall && !(receiver.Semantics.AnswersAtOnce && sender.Semantics.SendsOneAtATime))
            return SendCall(message, receiver, source, waitsForReply);

        SendResult result = Prepare(message, receiver, source, ulong.MaxValue);
        return result.Refusal != Refusal.None || result.IsWaiting ? result : result.Then(receiver.Inbox.Deliver(message));
    }

    /// <summary>
    /// Takes the steps between the policy check and the delivery: collects metadata, waits for room, and copies the message to
    /// monitors. Monitors get no copy of a send that will be repeated.
    /// </summary>
    public SendResult Prepare(Envelope message, Connection receiver, ISender source, ulong deadline)
    {
        // If the message may move to an activator, its next receiver may want what the bus knows of the sender now.
        MetadataKinds wanted = SenderMetadata.WantedBy(receiver);
        if (message.AddressedTo is { Activator: not null } && receiver.Semantics.HasReadableQueue)
            wanted |= MetadataKinds.All & ~MetadataSnapshot.ProcessKinds;
        SendResult result = SenderMetadata.Collect(message, wanted, source);
        if (result.Refusal != Refusal.None)
            return result;
        if (source.WaitsForRoom && receiver.Inbox.TryWaitForRoom(message, source.WaitToken, deadline))
            return result.Then(SendResult.WaitingForRoom);

        if (bus.Monitors.Count > 0)
        {
            if (!message.TryCapturePayload())
                return Refusal.BadAddress;
            monitors.CopyToKdbusMonitors(message);
        }
        return result;
    }

    private SendResult SendCall(Envelope message, Connection callee, ISender source, bool waitsForReply)
    {
        (Connection caller, ulong deadline) = (message.Sender!, message.Header.DeadlineOrReplyCookie);
        if (!replies.Limit.AllowsAfterCollecting(caller, callee))
        {
            if (!source.WaitsForTurn)
                return Refusal.TooManyCalls;
            replies.Limit.WaitForTurn(caller, callee, source.WaitToken, deadline);
            return SendResult.WaitingForTurn;
        }
        if (caller.Semantics.RequiresUniqueCookies && replies.Find(caller, callee, message.Header.Cookie) is not null)
            return Refusal.SerialInUse;

        SendResult result = Prepare(message, callee, source, deadline);
        if (result.Refusal != Refusal.None || result.IsWaiting)
            return result;

        ReplyWindow call = replies.Open(caller, callee, message.Header, waitsForReply ? source.WaitToken : null);
        call.FollowsLaneCall = source.RepeatsLaneCookie;
        Refusal refusal = callee.Inbox.Deliver(message, call);
        if (refusal != Refusal.None)
            replies.Close(call);
        return result.Then(waitsForReply && refusal == Refusal.None ? SendResult.WaitingForReply : refusal);
    }
}
