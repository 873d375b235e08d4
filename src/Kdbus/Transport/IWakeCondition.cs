namespace Kdbus.Transport;

/// <summary>Something to wait for on a channel. Any thread may test it, the event loop included.</summary>
internal interface IWakeCondition
{
    /// <summary>The events after which it is worth testing again.</summary>
    WakeReasons Reasons { get; }

    bool IsMet();
}

/// <summary>The broker has consumed submissions since the ring was found full.</summary>
internal readonly struct SubmissionSpace(ChannelMemory memory, uint seenHead) : IWakeCondition
{
    public WakeReasons Reasons => WakeReasons.Space;

    public bool IsMet() => Volatile.Read(ref memory.Header.SubmissionHead) != seenHead;
}

/// <summary>The broker has consumed releases since the ring was found full.</summary>
internal readonly struct ReleaseSpace(ChannelMemory memory, uint seenHead) : IWakeCondition
{
    public WakeReasons Reasons => WakeReasons.Space;

    public bool IsMet() => Volatile.Read(ref memory.Header.ReleaseHead) != seenHead;
}
