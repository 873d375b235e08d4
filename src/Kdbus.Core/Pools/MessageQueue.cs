namespace Kdbus.Core.Pools;

/// <summary>The unread messages of one connection, oldest first.</summary>
internal sealed class MessageQueue
{
    private QueuedMessage? _newest;

    public QueuedMessage? Oldest { get; private set; }

    public void Append(QueuedMessage message)
    {
        message.Previous = _newest;
        if (_newest is null)
            Oldest = message;
        else
            _newest.Next = message;
        _newest = message;
    }

    /// <summary>Removes a message. Does nothing for a synchronous reply, which is never queued.</summary>
    public void Remove(QueuedMessage message)
    {
        if (Oldest == message)
            Oldest = message.Next;
        if (_newest == message)
            _newest = message.Previous;
        message.Previous?.Next = message.Next;
        message.Next?.Previous = message.Previous;
        message.Previous = message.Next = null;
    }

    /// <summary>
    /// Returns the oldest of the messages with the lowest priority value, or null if that value is above the bound.
    /// </summary>
    public QueuedMessage? FindMostUrgent(long bound)
    {
        QueuedMessage? best = null;
        for (QueuedMessage? message = Oldest; message is not null; message = message.Next)
        {
            if (message.Priority <= bound && (best is null || message.Priority < best.Priority))
                best = message;
        }
        return best;
    }
}
