using Kdbus.Core.Accounting;

namespace Kdbus.Core.Pools;

/// <summary>
/// The room that a connection has for signals, apart from its other messages. With the default value it has none, and signals
/// share the pool and the quota with the rest, as in the kernel.
/// </summary>
/// <param name="Depth">How many unread signals one account may have there.</param>
/// <param name="Bytes">The size of their area, by which the pool grows.</param>
internal readonly record struct SignalQueue(long Depth, long Bytes)
{
    /// <summary>The bytes, apart from its bloom filter, that the area allows for each signal of a full queue.</summary>
    public const int BytesPerSignal = 1024;

    public long Slices => Quota.Shares * Depth;

    /// <summary>
    /// Sizes the area for a depth. It is never smaller than the half of the pool that senders share, so that it takes any
    /// signal that the pool would.
    /// </summary>
    public static SignalQueue For(long depth, long poolSize, BloomParameters bloom, long pageSize)
    {
        long bytes = Math.Max(poolSize / 2, Quota.Shares * depth * (BytesPerSignal + (long)bloom.Size));
        return depth == 0 ? default : new SignalQueue(depth, (bytes + pageSize - 1) / pageSize * pageSize);
    }
}
