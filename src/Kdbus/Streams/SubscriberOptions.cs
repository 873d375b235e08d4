namespace Kdbus;

/// <summary>What happens when a sample is published while a subscriber's queue is full.</summary>
public enum StreamOverflow
{
    /// <summary>The oldest queued sample is lost. With a depth of 1, the subscriber always gets the latest sample.</summary>
    DropOldest = (int)OverflowRule.DropOldest,

    /// <summary>The new sample is lost.</summary>
    DropNewest = (int)OverflowRule.DropNewest,

    /// <summary>The publisher waits, and with it all other subscribers. It must have allowed that.</summary>
    HoldBackPublisher = (int)OverflowRule.HoldBack,
}

/// <summary>The queue that a subscriber wants.</summary>
public sealed record SubscriberOptions
{
    /// <summary>How many samples can wait in the queue. By default it is the publisher's greatest depth.</summary>
    public int? Depth { get; init; }

    /// <summary>What happens when the queue is full. By default the oldest sample is lost.</summary>
    public StreamOverflow Overflow { get; init; }

    /// <summary>Whether the queue starts with as much of the publisher's history as fits. The default is true.</summary>
    public bool ReceiveHistory { get; init; } = true;

    internal QueueTerms ToTerms()
    {
        PublisherOptions.Check(Depth ?? 1, 1, StreamShape.DepthLimit, nameof(Depth));
        PublisherOptions.Check((int)Overflow, 0, (int)StreamOverflow.HoldBackPublisher, nameof(Overflow));
        return new QueueTerms(Depth ?? 0, (OverflowRule)Overflow, ReceiveHistory ? (ushort)1 : (ushort)0);
    }
}
