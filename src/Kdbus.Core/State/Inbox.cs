using Kdbus.Core.Accounting;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.State;

/// <summary>Where the messages of one connection go once the bus has admitted them.</summary>
internal abstract class Inbox(Connection owner)
{
    public Connection Owner { get; } = owner;

    /// <summary>All that <see cref="CountDrop"/> has ever counted.</summary>
    public ulong Dropped { get; private set; }

    /// <summary>Whether a send of its owner that waits for no receiver is worth repeating.</summary>
    public virtual bool MaySendAgain => true;

    /// <summary>Null unless its owner can make calls on lanes.</summary>
    public virtual ILaneReplies? LaneReplies => null;

    /// <summary>Queues a copy of the message. <paramref name="call"/> is the window that opens if this succeeds.</summary>
    public abstract Refusal Deliver(Envelope message, ReplyWindow? call = null);

    /// <summary>For a message whose sender is not to hear that it did not fit.</summary>
    public void DeliverOrCount(Envelope message)
    {
        if (Deliver(message) != Refusal.None)
            CountDrop();
    }

    /// <summary>Gives a reply straight to the command that waits for it.</summary>
    public virtual Refusal DeliverSyncReply(Envelope message, WaitToken call) => Deliver(message);

    /// <summary>If the message does not fit now but could later, registers its sender to be told.</summary>
    public virtual bool MustWaitForRoom(Envelope message, WaitToken token, ulong deadline) => false;

    public virtual bool HasRoomFor(Account? account, in Charge charge) => true;

    /// <summary>Counts a message that was lost and whose sender cannot be told.</summary>
    public virtual void CountDrop() => Dropped++;

    public virtual QueueUse MeasureQueue() => default;

    public virtual LaneUse MeasureLanes() => default;

    /// <summary>Catches up with what its owner has read and freed without a command.</summary>
    public virtual void Collect()
    {
    }

    /// <summary>Asks to hear promptly of what its owner reads, because somebody is waiting for that.</summary>
    public virtual void WatchForRoom()
    {
    }

    /// <summary>Bounds its queue by bytes alone, like a socket's, since D-Bus programs never learn of a dropped signal.</summary>
    public virtual void StopCountingMessages()
    {
    }

    /// <summary>Forwards the unread messages that were sent to a name.</summary>
    public virtual void MoveTo(Connection newOwner, Name name)
    {
    }

    /// <summary>Discards the unread messages of a connection that has ended.</summary>
    public virtual void Clear()
    {
    }

    public virtual void OnDisconnected()
    {
    }

    /// <summary>Gives back the memory of a connection that its client has closed.</summary>
    public virtual void Close()
    {
    }

    public virtual void OnCallFailed(WaitToken call, CallFailure failure)
    {
    }

    public virtual void OnRoomAvailable(WaitToken send)
    {
    }

    /// <summary>Null for the half of the quota that is kept for the outcomes of its own calls, and not for copies.</summary>
    protected Account? AccountFor(Envelope message) =>
        message.IsRequestedReply && message.Receiver == Owner ? null : message.Account;
}
