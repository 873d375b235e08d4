namespace Kdbus.Core.Accounting;

/// <summary>
/// Limits the log lines that one user can cause, so that a flood neither swamps the log nor hides what others do.
/// </summary>
internal sealed class LogRateLimiter
{
    private const int MaxLinesPerPeriod = 100;
    private const int PeriodSeconds = 10;

    private readonly HashSet<string> _limitsLogged = [];
    private ulong _periodEnd;
    private int _lines;
    private long _skipped;

    /// <summary>
    /// Reserves the line that reports a limit. Each limit gets one line in a period, however many other lines there are.
    /// </summary>
    public bool TryAddLimitLine(string limit, ulong now)
    {
        StartPeriodIfDue(now);
        return _limitsLogged.Add(limit);
    }

    /// <summary>
    /// Reserves one line, unless this period's are used up. <paramref name="skipped"/> counts the lines that were denied since
    /// the last one that was allowed.
    /// </summary>
    public bool TryAddLine(ulong now, out long skipped)
    {
        StartPeriodIfDue(now);
        bool isAllowed = _lines < MaxLinesPerPeriod;
        (skipped, _skipped, _lines) = isAllowed ? (_skipped, 0L, _lines + 1) : (0L, _skipped + 1, _lines);
        return isAllowed;
    }

    private void StartPeriodIfDue(ulong now)
    {
        if (now < _periodEnd)
            return;
        (_periodEnd, _lines) = (now + (PeriodSeconds * 1_000_000_000UL), 0);
        _limitsLogged.Clear();
    }
}
