using Kdbus.Core.Accounting;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.State;

/// <summary>Where the messages of one connection go once the bus has admitted them.</summary>
internal abstract class Inbox(Connection owner)
{
    public Connection Owner { get; } = owner;

    /// <summary>The total number of drops that <see cref="CountDrop"/> has counted.</summary>
    public ulong Dropped { get; private set; }

    /// <summary>Whether the owner should repeat a send that waits for its own flow control, and not for a receiver.</summary>
    public virtual bool MaySendAgain => true;

    /// <summary>The owner's calls on lanes, or null if it cannot make any.</summary>
    public virtual ILaneReplies? LaneReplies => null;

    /// <summary>Queues a copy of the message. <paramref name="call"/> is the window that opens if this succeeds.</summary>
    public abstract Refusal Deliver(Envelope message, ReplyWindow? call = null);

    /// <summary>
    /// Delivers a message, or counts a drop if that fails. Use this where the sender is not to be told of the failure.
    /// </summary>
    public void DeliverOrDrop(Envelope message)
    {
        // Nor may the sender learn the limits of this receiver, which can be a monitor.
        Excess earlier = message.Excess;
        if (Deliver(message) == Refusal.None)
            return;
        message.Excess = earlier;
        CountDrop();
    }

    /// <summary>Gives a reply straight to the command that waits for it.</summary>
    public virtual Refusal DeliverSyncReply(Envelope message, WaitToken call) => Deliver(message);

    /// <summary>Registers the sender to be woken and returns true, if the message does not fit now but could fit later.</summary>
    public virtual bool TryWaitForRoom(Envelope message, WaitToken token, ulong deadline) => false;

    public virtual bool HasRoomFor(Account? account, in Charge charge) => true;

    /// <summary>Counts a message that was lost and whose sender cannot be told.</summary>
    public virtual void CountDrop() => Dropped++;

    public virtual QueueUse MeasureQueue() => default;

    public virtual LaneUse MeasureLanes() => default;

    /// <summary>Catches up with what its owner has read and freed without a command.</summary>
    public virtual void CollectProgress()
    {
    }

    /// <summary>Asks for prompt reports of what the owner reads, because a sender is waiting for room.</summary>
    public virtual void WatchForRoom()
    {
    }

    /// <summary>
    /// Lifts the limit on the number of queued messages, so that only their bytes count, as on a socket. D-Bus programs have no
    /// way to learn of a dropped signal.
    /// </summary>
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

    /// <summary>
    /// Returns the account to charge for a message. It is null for the outcome of one of the owner's own calls, which uses the
    /// reserved half of the quota. A monitor's copy of such a message is charged to the sender as usual.
    /// </summary>
    protected Account? AccountFor(Envelope message) =>
        message.IsRequestedReply && message.Receiver == Owner ? null : message.Account;

    /// <summary>
    /// Returns the <see cref="Charge.Allowance"/> of a message. One that moves is not limited, since its descriptors are held
    /// already.
    /// </summary>
    protected int AllowanceFor(Envelope message) =>
        message is { Files: not null, IsMoving: false } && (message.Header.IsBroadcast || Owner.Semantics.HasDescriptorAllowance)
            ? message.Files.AllowanceOfReceiver(message.Header.IsBroadcast)
            : int.MaxValue;
}
