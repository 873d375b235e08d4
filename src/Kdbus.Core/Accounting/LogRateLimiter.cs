namespace Kdbus.Core.Accounting;

/// <summary>How much of the log one user may fill, so that a flood neither swamps it nor hides what others do.</summary>
internal sealed class LogRateLimiter
{
    private const int MaxLinesPerPeriod = 100;
    private const int PeriodSeconds = 10;

    private readonly HashSet<string> _limitsNamed = [];
    private ulong _periodEnd;
    private int _lines;
    private long _skipped;

    /// <summary>Each limit gets one line in a period, however many other lines there are.</summary>
    public bool TryAddLimitLine(string limit, ulong now)
    {
        Renew(now);
        return _limitsNamed.Add(limit);
    }

    /// <summary><paramref name="skipped"/> counts the lines that were denied since the last that was allowed.</summary>
    public bool TryAddLine(ulong now, out long skipped)
    {
        Renew(now);
        bool isAllowed = _lines < MaxLinesPerPeriod;
        (skipped, _skipped, _lines) = isAllowed ? (_skipped, 0L, _lines + 1) : (0L, _skipped + 1, _lines);
        return isAllowed;
    }

    private void Renew(ulong now)
    {
        if (now < _periodEnd)
            return;
        (_periodEnd, _lines) = (now + (PeriodSeconds * 1_000_000_000UL), 0);
        _limitsNamed.Clear();
    }
}
