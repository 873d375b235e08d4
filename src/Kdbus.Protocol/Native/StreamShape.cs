using System.Runtime.InteropServices;

namespace Kdbus.Protocol.Native;

/// <summary>
/// What a publisher fixes when it opens a stream. The layout of the arena follows from it: a header, and then enough buffers
/// for every subscriber to hold its whole share while the publisher still has its history and its loans.
/// </summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct StreamShape(int MaxSampleSize, int MaxSubscribers, int MaxDepth, int History, StreamFlags Flags)
{
    public const int SampleSizeLimit = 1 << 30;
    public const int SubscriberLimit = 256;
    public const int DepthLimit = 65536;
    public const long ArenaSizeLimit = 64L << 30;

    /// <summary>How many loans a publisher may have open.</summary>
    public const int Loans = 4;

    /// <summary>How many received samples a subscriber may hold, beyond those in its queue.</summary>
    public const int HeldSamples = 4;

    private const int CacheLine = 64;
    private const int Page = 4096;

    public bool IsValid =>
        MaxSampleSize is > 0 and <= SampleSizeLimit && MaxSubscribers is > 0 and <= SubscriberLimit
        && MaxDepth is > 0 and <= DepthLimit && History is >= 0 and <= DepthLimit && (Flags & ~StreamFlags.AllowsHoldBack) == 0;

    public int BufferCount => (MaxSubscribers * (MaxDepth + HeldSamples)) + History + Loans;

    /// <summary>The distance between two buffers. Each starts on a cache line, and a large one on a page.</summary>
    public long Stride => RoundUp(MaxSampleSize, MaxSampleSize < Page ? CacheLine : Page);

    public long ArenaSize => RoundUp(OffsetOf(BufferCount), Page);

    public long OffsetOf(int buffer) => Page + (buffer * Stride);

    private static long RoundUp(long size, long unit) => (size + unit - 1) & -unit;
}

[Flags]
internal enum StreamFlags : uint
{
    None = 0,

    /// <summary>Subscribers may choose <see cref="OverflowRule.HoldBack"/>.</summary>
    AllowsHoldBack = 1 << 0,
}

/// <summary>The start of an arena. The publisher writes it, and nothing is decided by it.</summary>
/// <param name="Published">The samples and their bytes, since the stream was opened.</param>
/// <param name="Lost">The samples that subscribers have lost, added up over all of them.</param>
/// <param name="UsedBytes">The size of the buffers that have ever been loaned. The others take no memory.</param>
[StructLayout(LayoutKind.Sequential)]
internal record struct StreamStatistics(TrafficCounts Published, ulong Lost, ulong UsedBytes);
