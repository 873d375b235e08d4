namespace Kdbus.Core;

/// <summary>Where the messages of one connection go once the bus has admitted them.</summary>
internal abstract class Inbox(Connection owner)
{
    public Connection Owner { get; } = owner;

    /// <summary>Queues a copy of the message. <paramref name="call"/> is the window that opens if this succeeds.</summary>
    public abstract Refusal Deliver(Envelope message, ReplyWindow? call = null);

    /// <summary>Gives a reply straight to the command that waits for it.</summary>
    public abstract Refusal DeliverSyncReply(Envelope message, WaitToken call);

    /// <summary>If the message does not fit now but could later, registers its sender to be told.</summary>
    public abstract bool MustWaitForRoom(Envelope message, WaitToken token, ulong deadline);

    public abstract bool HasRoomFor(Account? account, in Charge charge);

    /// <summary>Counts a message that was lost and whose sender cannot be told.</summary>
    public abstract void CountDrop();

    /// <summary>Forwards the unread messages that were sent to a name.</summary>
    public abstract void MoveTo(Connection heir, Name name);

    public abstract void Clear();

    public abstract void OnDisconnected();

    public abstract void OnCallFailed(WaitToken call, Refusal outcome);

    public abstract void OnRoomAvailable(WaitToken send);
}
