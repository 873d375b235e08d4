namespace Kdbus.Comparison.Running;

/// <summary>How long the comparison of echo calls runs.</summary>
/// <param name="JitWarmUp">Untimed calls at the start, for each contender and payload size.</param>
/// <param name="Rounds">How many timed turns each contender gets with each size.</param>
/// <param name="LeadIn">Untimed calls before each turn, which fill caches and pools and reopen an idle lane.</param>
/// <param name="Turn">The length of a timed turn.</param>
/// <param name="MinCalls">The fewest calls in a timed turn, however long they take.</param>
internal sealed record Schedule(TimeSpan JitWarmUp, int Rounds, TimeSpan LeadIn, TimeSpan Turn, int MinCalls)
{
    public static IReadOnlyList<int> Sizes { get; } = [64, 4 << 10, 64 << 10, 1 << 20, PayloadPattern.MaxSize];

    public static Schedule Full { get; } = new(Milliseconds(800), Rounds: 6, Milliseconds(40), Milliseconds(200), MinCalls: 2);

    public static Schedule Quick { get; } = new(TimeSpan.Zero, Rounds: 1, Milliseconds(40), Milliseconds(40), MinCalls: 1);

    private static TimeSpan Milliseconds(int count) => TimeSpan.FromMilliseconds(count);
}
