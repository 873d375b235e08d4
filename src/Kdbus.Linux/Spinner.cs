namespace Kdbus.Linux;

/// <summary>
/// Decides whether a waiter polls again or goes to sleep. A wake-up costs far more than a short spin, but a long spin is wasted,
/// so each spin that fails doubles the number of waits that go straight to sleep. <code>for (var spin = spinner.Start();
/// !Ready(); ) if (!spinner.Continue(ref spin)) { Sleep(); break; }</code> Threads may share an instance, since its counters are
/// only hints.
/// </summary>
internal sealed class Spinner(bool enabled)
{
    private const ulong BudgetNanoseconds = 100_000;
    private const ulong YieldEveryNanoseconds = 3_000;
    private const ulong MaxIdleYieldNanoseconds = 2_000;
    private const int MaxWaitsSkipped = 256;

    private readonly bool _enabled = enabled && Environment.ProcessorCount > 1;
    private bool _hasCoreToItself;
    private int _penalty;
    private int _waitsToSkip;

    /// <summary>One wait. Its default value does not spin.</summary>
    public readonly record struct Spin(ulong Deadline, ulong NextYield);

    public Spin Start()
    {
        if (!_enabled)
            return default;
        if (_waitsToSkip > 0)
        {
            _waitsToSkip--;
            return default;
        }
        if (_penalty > 0)
            _penalty--;
        ulong now = Clock.Monotonic;
        return new Spin(now + BudgetNanoseconds, now + YieldEveryNanoseconds);
    }

    /// <summary>Lets other threads run for a moment. False means that it is time to sleep.</summary>
    public bool Continue(ref Spin spin)
    {
        if (spin == default)
            return false;

        ulong now = Clock.Monotonic;
        if (_hasCoreToItself && now < spin.NextYield)
        {
            Thread.SpinWait(1);
            return true;
        }

        // The process that we wait for may need this core. If the yield returns at once, no other thread wanted it.
        _ = Libc.sched_yield();
        ulong resumed = Clock.Monotonic;
        _hasCoreToItself = resumed - now < MaxIdleYieldNanoseconds;
        spin = spin with { NextYield = resumed + YieldEveryNanoseconds };
        if (resumed < spin.Deadline)
            return true;

        _penalty = Math.Min((_penalty * 2) + 2, MaxWaitsSkipped);
        _waitsToSkip = _penalty - 2;
        spin = default;
        return false;
    }
}
