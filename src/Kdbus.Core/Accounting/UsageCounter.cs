namespace Kdbus.Core.Accounting;

/// <summary>
/// Counts how much of one resource an account holds. What a sandbox holds also counts in the counter of its group.
/// </summary>
internal sealed class UsageCounter(UsageCounter? group)
{
    /// <summary>
    /// The multiple of a limit that a whole group may hold. It is above 1, so that one sandbox cannot starve the others.
    /// </summary>
    public const int MaxSharesOfGroup = 2;

    public long Used { get; private set; }

    public bool HasRoomFor(long amount, long limit) =>
        Used + amount <= limit && (group is null || group.Used + amount <= (Int128)MaxSharesOfGroup * limit);

    public bool IsOver(long limit) => !HasRoomFor(0, limit);

    public void Add(long amount)
    {
        Used += amount;
        group?.Add(amount);
    }

    public void Remove(long amount) => Add(-amount);
}
