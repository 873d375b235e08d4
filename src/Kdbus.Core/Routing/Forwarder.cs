using Kdbus.Core.Conversion;
using Kdbus.Core.Policy;
using Kdbus.Core.Replies;
using Kdbus.Core.State;

namespace Kdbus.Core.Routing;

/// <summary>Delivers a queued message that follows its name to a new owner.</summary>
internal sealed class Forwarder(AccessPolicy access, ReplyTable replies)
{
    public void Deliver(Envelope message, ReplyWindow? call, Connection newOwner)
    {
        message.IsMoving = true;
        if (call is not null)
            replies.Reassign(call, newOwner);
        if (access.Rules is not null)
            message.FindDBusForm();
        Refusal refusal =
            access.MayPass(new Delivery(message, newOwner)) ? newOwner.Inbox.Deliver(message, call) : Refusal.TalkDenied;
        if (refusal != Refusal.None)
            ReportLoss(message, call, newOwner, refusal);
        if (call is not null && (refusal != Refusal.None || !newOwner.Semantics.HasReadableQueue))
            replies.MarkRead(call);
        message.End();
    }

    private void ReportLoss(Envelope message, ReplyWindow? call, Connection newOwner, Refusal refusal)
    {
        Connection sender = message.Sender!;
        if (refusal == Refusal.TalkDenied)
            sender.CountDenial();
        else
            newOwner.Inbox.CountDrop();

        // Between kdbus peers the new owner counts the drop, and a call is left to time out, as in the kernel.
        if (refusal == Refusal.TalkDenied || sender.Semantics.IsToldOfLostMessages || !newOwner.Semantics.HasReadableQueue)
            replies.TryReportLoss(sender, message.Header.Cookie, call, refusal);
    }
}
