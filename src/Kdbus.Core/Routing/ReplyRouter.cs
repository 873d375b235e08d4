using Kdbus.Core.Policy;
using Kdbus.Core.Replies;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Routing;

/// <summary>Matches a reply with its call, delivers it, and decides what becomes of the call if that fails.</summary>
internal sealed class ReplyRouter(AccessPolicy access, ReplyTable replies, UnicastRouter unicasts)
{
    public SendResult Send(Envelope reply, Connection caller, ISender source)
    {
        if (FindCall(reply, caller, source) is not AnsweredCall call)
        {
            return access.Rules is not null && caller.Semantics.AcceptsUnrequestedReplies
                ? unicasts.Send(reply, caller, source, waitsForReply: false)
                : Refusal.NoOpenCall;
        }
        reply.IsRequestedReply = true;
        if (!access.MayPass(new Delivery(reply, caller)))
        {
            if (source.IsOnlyAttempt)
                Fail(call, caller, Refusal.ReplyNotSent);
            return Refusal.TalkDenied;
        }

        SendResult result = unicasts.Prepare(reply, caller, source, call.Window?.Deadline ?? ulong.MaxValue);
        if (result.WillBeRepeated)
            return result;
        Refusal refusal = result.Refusal != Refusal.None ? result.Refusal
            : call.Waiter is WaitToken waiter ? caller.Inbox.DeliverSyncReply(reply, waiter)
            : caller.Inbox.Deliver(reply);
        if (refusal == Refusal.None && call.Window is ReplyWindow window)
            replies.Close(window);
        bool hasFailedCall = refusal != Refusal.None && TryFailWithReply(call, caller, reply, source, refusal);
        return hasFailedCall ? result.Then(refusal).Then(SendResult.WithFailedCall) : result.Then(refusal);
    }

    /// <summary>Handles a reply that was refused before it could be routed. Its call may fail as a result.</summary>
    public void Refuse(Envelope reply, Connection caller, ISender source, Refusal reason)
    {
        if (FindCall(reply, caller, source) is AnsweredCall call)
            TryFailWithReply(call, caller, reply, source, reason);
    }

    /// <summary>Fails the call that a rejection names. A rejection has the form of a reply, but is not delivered.</summary>
    public Refusal RejectCall(Envelope message, Connection caller, ISender source)
    {
        if (!message.Header.IsReply || FindCall(message, caller, source) is not AnsweredCall call)
            return Refusal.NoOpenCall;
        Fail(call, caller, message.Header.PayloadType == LaneLayout.DroppedCall ? Refusal.CalleeGone : Refusal.ReplyNotSent);
        return Refusal.None;
    }

    /// <summary>
    /// Finds the call that a reply answers: the newest with its cookie. A call that came by a lane has no window.
    /// </summary>
    private AnsweredCall? FindCall(Envelope reply, Connection caller, ISender source)
    {
        (Connection callee, ulong cookie) = (reply.Sender!, reply.Header.DeadlineOrReplyCookie);
        ReplyWindow? window = replies.Find(caller, callee, cookie);
        if (caller.Inbox.LaneReplies is ILaneReplies lanes
            && (source.AnswersLaneCall || lanes.IsReplyDeferred(callee, cookie))
            && lanes.FindReplyToken(callee, cookie) is WaitToken token)
        {
            if (window is not { FollowsLaneCall: true })
                return new AnsweredCall(null, token);
            lanes.DeferReply(callee, cookie);
        }
        return window is null ? null : new AnsweredCall(window, window.Waiter);
    }

    /// <summary>
    /// Fails a call whose reply was refused, and returns whether it did. As in kdbus, an asynchronous call stays open if its
    /// callee can retry the reply.
    /// </summary>
    private bool TryFailWithReply(AnsweredCall call, Connection caller, Envelope reply, ISender source, Refusal refusal)
    {
        if (call.Waiter is null && !source.IsOnlyAttempt && reply.Sender!.Semantics.CanRetryReplies)
            return false;
        Fail(call, caller, refusal == Refusal.DescriptorsNotAccepted ? Refusal.ReplyHasDescriptors : refusal);
        return true;
    }

    private void Fail(AnsweredCall call, Connection caller, Refusal reason)
    {
        if (call.Window is ReplyWindow window)
            replies.Fail(window, reason);
        else
            caller.Inbox.OnCallFailed(call.Waiter!.Value, reason);
    }

    /// <summary>
    /// A call that is being answered: its window (null if it came by a lane), and the command that waits for the reply, if any.
    /// </summary>
    private readonly record struct AnsweredCall(ReplyWindow? Window, WaitToken? Waiter);
}
