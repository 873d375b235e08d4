namespace Kdbus.Core.Accounting;

/// <summary>What one account has lately had of the broker's time. Only the <see cref="FairScheduler"/> reads it.</summary>
internal sealed class TimeShare
{
    public ulong Round { get; set; }

    public ulong UsedInRound { get; set; }

    /// <summary>When it will have rested as long as it has worked.</summary>
    public ulong RestedAt { get; set; }

    public bool IsResting { get; set; }
}

/// <summary>
/// Shares the broker's one thread among accounts, however many connections each has. All times are in nanoseconds.
/// An account gets one slice of each round. One that has worked much more than it has rested must make up for that, but only
/// while others are active. They count as active for a moment after each turn, because a call takes several turns, and
/// would otherwise wait behind the busy account at every one of them. Nothing is measured until a second account has come.
/// </summary>
internal sealed class FairScheduler
{
    public const ulong Slice = 30_000;
    public const ulong Credit = 100_000;
    public const ulong Anticipation = 100_000;

    // A turn also seems long if the broker was stopped in the middle of it.
    public const ulong LongestRest = 10_000_000;

    private TimeShare? _latest;
    private ulong _latestEnd;
    private ulong _otherEnd;
    private ulong _round;

    public bool IsShared { get; private set; }

    /// <summary>The broker has looked for work from everyone.</summary>
    public void BeginRound() => _round++;

    public bool TryAdmit(TimeShare share, ulong now)
    {
        if (!IsShared && (_latest ??= share) == share)
            return true;
        IsShared = true;
        if (HeldUntil(share) > now || (share.Round == _round && share.UsedInRound >= Slice))
            return false;

        // It can owe more only for work that it did while nobody else was active, which harmed nobody.
        share.RestedAt = Math.Min(share.RestedAt, now + Credit);
        return true;
    }

    /// <summary>The time before which no new round helps it.</summary>
    public ulong HeldUntil(TimeShare share) =>
        share.IsResting ? Math.Min(share.RestedAt, (share == _latest ? _otherEnd : _latestEnd) + Anticipation) : 0;

    public void Charge(TimeShare share, ulong start, ulong end)
    {
        ulong cost = end - start;
        share.UsedInRound = (share.Round == _round ? share.UsedInRound : 0) + cost;
        share.Round = _round;

        ulong owed = Math.Min(Math.Max(share.RestedAt, start) - start + cost, LongestRest);
        (share.RestedAt, share.IsResting) = (end + owed, owed > Credit);

        if (share != _latest)
            (_latest, _otherEnd) = (share, _latestEnd);
        _latestEnd = end;
    }
}
