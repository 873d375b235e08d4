namespace Kdbus;

/// <summary>
/// What a publisher fixes when it opens a stream. The stream has a buffer of <see cref="MaxSampleSize"/> for each sample that
/// could be in use at once. Its publisher is charged for them all, but only those that were ever needed take memory.
/// </summary>
public sealed record PublisherOptions
{
    /// <summary>The bytes of the largest sample, up to 1 GiB.</summary>
    public required int MaxSampleSize { get; init; }

    /// <summary>How many subscribers the stream can have, up to 256. The default is 8.</summary>
    public int MaxSubscribers { get; init; } = 8;

    /// <summary>The greatest <see cref="SubscriberOptions.Depth"/>, up to 65536. The default is 8.</summary>
    public int MaxDepth { get; init; } = 8;

    /// <summary>How many of the latest samples are kept for subscribers that join late, up to 65536. The default is 0.</summary>
    public int History { get; init; }

    /// <summary>Whether subscribers may choose <see cref="StreamOverflow.HoldBackPublisher"/>.</summary>
    public bool AllowHoldBack { get; init; }

    internal StreamShape ToShape()
    {
        Check(MaxSampleSize, 1, StreamShape.SampleSizeLimit, nameof(MaxSampleSize));
        Check(MaxSubscribers, 1, StreamShape.SubscriberLimit, nameof(MaxSubscribers));
        Check(MaxDepth, 1, StreamShape.DepthLimit, nameof(MaxDepth));
        Check(History, 0, StreamShape.DepthLimit, nameof(History));
        return new StreamShape(
            MaxSampleSize, MaxSubscribers, MaxDepth, History, AllowHoldBack ? StreamFlags.AllowsHoldBack : StreamFlags.None);
    }

    internal static void Check(int value, int least, int limit, string name)
    {
        if (value < least || value > limit)
            throw new ArgumentOutOfRangeException(name, $"{name} is {value}, and must be from {least} to {limit}.");
    }
}
