namespace Kdbus.Core;

/// <summary>Delivers a message that follows its name to a new owner.</summary>
internal static class Forwarding
{
    public static void Deliver(Envelope message, ReplyWindow? call, Connection heir)
    {
        Bus bus = heir.Bus;
        if (call is not null)
            bus.Replies.Reassign(call, heir);
        if (bus.Rules is not null)
            message.FindDBusForm();
        Refusal refusal = Access.MayPass(new Passage(message, heir)) ? heir.Inbox.Deliver(message, call) : Refusal.TalkDenied;
        if (refusal != Refusal.None)
            ReportLost(message, call, heir, refusal);

        // A socket has no queue from which the call could be read.
        if (call is not null && (refusal != Refusal.None || heir.IsSocketPeer))
            bus.Replies.MarkRead(call);
        message.End();
    }

    /// <summary>In kdbus the heir counts the loss, and a call is left to time out. A D-Bus call may have no deadline.</summary>
    private static void ReportLost(Envelope message, ReplyWindow? call, Connection heir, Refusal refusal)
    {
        Connection sender = message.Sender!;
        if (refusal != Refusal.TalkDenied)
            heir.Inbox.CountDrop();
        else
            sender.CountDenial();
        if (call is { IsOpen: true } && (sender.IsSocketPeer || heir.IsSocketPeer || refusal == Refusal.TalkDenied))
            heir.Bus.Replies.Fail(call, refusal);
        else if (call is null && sender.IsSocketPeer)
            sender.Inbox.OnCallFailed(new WaitToken(message.Header.Cookie), refusal);
    }
}
