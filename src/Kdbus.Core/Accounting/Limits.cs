namespace Kdbus.Core.Accounting;

/// <summary>The limits that a broker may choose. Those fixed by the ABI are in <see cref="AbiLimits"/>.</summary>
internal sealed record Limits
{
    // For each connection.
    public long NamesPerConnection { get; init; } = 256;
    public long MatchesPerConnection { get; init; } = 256;
    public long CallsPerConnection { get; init; } = 128;
    public long CallsToOtherCallees { get; init; } = 2048;
    public long PoolSize { get; init; } = 1L << 30;
    public long SlicesPerPool { get; init; } = 65536;

    // For each receiver and sending account.
    public long QueuedMessages { get; init; } = 256;
    public long QueuedDescriptors { get; init; } = 16;
    public long QueuedMemfds { get; init; } = 256;
    public long QueuedMemfdBytes { get; init; } = 16L << 30;

    // For each account.
    public long BusesPerUser { get; init; } = 16;
    public long EndpointsPerUser { get; init; } = 256;
    public long ConnectionsPerUser { get; init; } = 1024;
    public long FurtherHandlesPerUser { get; init; } = 512;
    public long PoolBytesPerUser { get; init; } = 256L << 30;
    public long MatchBytesPerUser { get; init; } = 64L << 20;
    public long HeldDescriptorsPerUser { get; init; } = 1024;
    public long NamesPerUser { get; init; } = 131072;
    public long SocketQueueBytesPerUser { get; init; } = 4L << 30;
    public long UnfinishedBytesPerUser { get; init; } = 1L << 30;
    public long StreamsPerUser { get; init; } = 256;
    public long StreamBytesPerUser { get; init; } = 64L << 30;
    public long SubscriptionsPerUser { get; init; } = 1024;
    public long LinkDescriptorsPerUser { get; init; } = 8192;
}
