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

    // While processor time is short, a spin may cost no more than the sleep and the wake-up that it would save.
    private const ulong BriefBudgetNanoseconds = 4_000;
    private const ulong YieldEveryNanoseconds = 3_000;
    private const ulong MaxIdleYieldNanoseconds = 2_000;

    // The time that other threads run during a yield is not wasted, so a yield takes at most this much of the budget.
    private const ulong MaxYieldCostNanoseconds = 12_000;
    private const int MaxWaitsSkipped = 256;

    private readonly bool _enabled = enabled && Environment.ProcessorCount > 1;
    private readonly ProcessorShortage _shortage = ProcessorShortage.OfThisProcess;
    private bool _hasCoreToItself;
    private int _penalty;
    private int _waitsToSkip;

    /// <summary>One wait. Its default value does not spin.</summary>
    public readonly record struct Spin(ulong Deadline, ulong NextYield, ulong LastPoll)
    {
        public bool IsOver => Deadline == 0;
    }

    /// <summary>Begins a wait. A thread with a synchronization context has other work to do, and never spins.</summary>
    /// <param name="extraNanoseconds">How much longer than usual it may spin.</param>
    public Spin Start(ulong extraNanoseconds = 0)
    {
        if (!_enabled || SynchronizationContext.Current is not null)
            return default;
        ulong now = Clock.Monotonic;
        _shortage.NoteRunning(now);
        if (!IsWorthTrying())
            return default;
        if (_penalty > 0)
            _penalty--;
        return _shortage.IsOn(now)
            ? new Spin(now + BriefBudgetNanoseconds, Clock.Never, now)
            : new Spin(now + BudgetNanoseconds + extraNanoseconds, _hasCoreToItself ? now + YieldEveryNanoseconds : now, now);
    }

    /// <summary>Whether a wait that begins now should spin. If not, it counts as one of those that are skipped.</summary>
    public bool IsWorthTrying()
    {
        if (_waitsToSkip <= 0)
            return _enabled;
        _waitsToSkip--;
        return false;
    }

    /// <summary>Lets other threads run for a moment. False means that it is time to sleep.</summary>
    public bool Continue(ref Spin spin)
    {
        if (spin.IsOver)
            return false;

        ulong now = Clock.Monotonic;
        if (_shortage.NotePause(spin.LastPoll, now) || now >= spin.Deadline)
            return GiveUp(out spin);
        if (now < spin.NextYield)
        {
            Thread.SpinWait(1);
            spin = spin with { LastPoll = now };
            return true;
        }

        // The process that we wait for may need this core. If the yield returns at once, no other thread wanted it.
        _ = Libc.sched_yield();
        ulong resumed = Clock.Monotonic;
        if (_shortage.NotePause(now, resumed))
            return GiveUp(out spin);
        ulong away = resumed - now;
        _hasCoreToItself = away < MaxIdleYieldNanoseconds;
        ulong refund = away > MaxYieldCostNanoseconds && !_shortage.IsOn(resumed) ? away - MaxYieldCostNanoseconds : 0;
        spin = new Spin(spin.Deadline + refund, _hasCoreToItself ? resumed + YieldEveryNanoseconds : resumed, resumed);
        return true;
    }

    /// <summary>Notes that spinning has not paid off.</summary>
    public void BackOff()
    {
        _penalty = Math.Min((_penalty * 2) + 2, MaxWaitsSkipped);
        _waitsToSkip = _penalty - 2;
    }

    private bool GiveUp(out Spin spin)
    {
        BackOff();
        spin = default;
        return false;
    }
}
