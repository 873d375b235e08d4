namespace Kdbus.Core.Accounting;

/// <summary>How much of one thing an account holds. That of a sandbox also counts in the meter of its group.</summary>
internal sealed class UsageCounter(UsageCounter? group)
{
    /// <summary>How many times a limit a group may hold. More than once, so that one sandbox cannot starve the others.</summary>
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
