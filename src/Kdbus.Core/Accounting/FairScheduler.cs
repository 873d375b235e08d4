namespace Kdbus.Core.Accounting;

/// <summary>How much of the broker's time one account has used lately. Only the <see cref="FairScheduler"/> reads it.</summary>
internal sealed class TimeShare
{
    public ulong Round { get; set; }

    public ulong UsedInRound { get; set; }

    /// <summary>The time at which the account will have been idle for as long as the broker has worked for it.</summary>
    public ulong PauseEnd { get; set; }

    public bool MustPause { get; set; }
}

/// <summary>
/// Shares the broker's one thread among accounts, however many connections each has. All times are in nanoseconds, and nothing is
/// measured until a second account appears.
/// <para>
/// An account gets one time slice in each round. One that has been busy for much longer than it has been idle must pause, but
/// only while other accounts are active. An account counts as active for a moment after each of its turns, because a call takes
/// several turns and would otherwise wait behind the busy account at every one of them.
/// </para>
/// </summary>
internal sealed class FairScheduler
{
    public const ulong Slice = 30_000;
    public const ulong AllowedLead = 100_000;
    public const ulong ActivityWindow = 100_000;

    // Caps the pause, because a turn also seems long if the broker was stopped in the middle of it.
    public const ulong MaxPause = 10_000_000;

    private TimeShare? _latest;
    private ulong _latestEnd;
    private ulong _otherEnd;
    private ulong _round;

    public bool IsShared { get; private set; }

    /// <summary>Starts a new round. Call this once the broker has looked for work from every client.</summary>
    public void BeginRound() => _round++;

    public bool TryAdmit(TimeShare share, ulong now)
    {
        if (!IsShared && (_latest ??= share) == share)
            return true;
        IsShared = true;
        if (PausedUntil(share) > now || (share.Round == _round && share.UsedInRound >= Slice))
            return false;

        // Forgive any larger debt: it comes from work done while no other account was active, which delayed nobody.
        share.PauseEnd = Math.Min(share.PauseEnd, now + AllowedLead);
        return true;
    }

    /// <summary>Returns the time until which an account must pause even if a new round begins, or 0 if it need not.</summary>
    public ulong PausedUntil(TimeShare share) =>
        share.MustPause ? Math.Min(share.PauseEnd, (share == _latest ? _otherEnd : _latestEnd) + ActivityWindow) : 0;

    public void Charge(TimeShare share, ulong start, ulong end)
    {
        ulong cost = end - start;
        share.UsedInRound = (share.Round == _round ? share.UsedInRound : 0) + cost;
        share.Round = _round;

        ulong owed = Math.Min(Math.Max(share.PauseEnd, start) - start + cost, MaxPause);
        (share.PauseEnd, share.MustPause) = (end + owed, owed > AllowedLead);

        if (share != _latest)
            (_latest, _otherEnd) = (share, _latestEnd);
        _latestEnd = end;
    }
}
