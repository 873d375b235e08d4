namespace Kdbus.Core;

/// <summary>The unread messages of one connection, oldest first.</summary>
internal sealed class MessageQueue
{
    public QueuedMessage? Newest { get; private set; }

    public QueuedMessage? Oldest { get; private set; }

    public void Append(QueuedMessage message)
    {
        message.Previous = Newest;
        if (Newest is null)
            Oldest = message;
        else
            Newest.Next = message;
        Newest = message;
    }

    /// <summary>Does nothing for a synchronous reply, which is never queued.</summary>
    public void Remove(QueuedMessage message)
    {
        if (Oldest == message)
            Oldest = message.Next;
        if (Newest == message)
            Newest = message.Previous;
        message.Previous?.Next = message.Next;
        message.Next?.Previous = message.Previous;
        message.Previous = message.Next = null;
    }

    /// <summary>The oldest of those with the lowest priority value, if that is within the bound.</summary>
    public QueuedMessage? MostUrgent(long bound)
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
