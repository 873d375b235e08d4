namespace Kdbus.Transport;

/// <summary>Something to wait for on a channel. Any thread may test it, the event loop included.</summary>
internal interface IWakeCondition
{
    /// <summary>The events after which the condition is worth testing again. Testing it may change them.</summary>
    WakeReasons Reasons { get; }

    bool IsMet();
}

/// <summary>The condition that the broker has consumed or completed submissions since a writer found no room or no tag.</summary>
internal readonly struct SubmissionSpace(Channel channel, uint seenHead, uint seenCompletions) : IWakeCondition
{
    public const WakeReasons AllReasons = WakeReasons.Space | WakeReasons.AnyCompletion;

    public WakeReasons Reasons => AllReasons;

    public bool IsMet()
    {
        channel.Completions.Pump();
        return channel.Submissions.Head != seenHead || channel.Completions.Head != seenCompletions;
    }
}
