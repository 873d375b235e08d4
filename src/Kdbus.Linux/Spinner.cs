namespace Kdbus.Linux;

/// <summary>
/// Decides whether a waiter looks again or goes to sleep. A wake-up costs far more than a short wait, but only if the wait
/// is short: each spin that comes to nothing doubles the number of waits that go straight to sleep.
/// <code>for (var spin = spinner.Start(); !Ready(); ) if (!spinner.Continue(ref spin)) { Sleep(); break; }</code>
/// Threads may share one: its counters are only hints.
/// </summary>
internal sealed class Spinner(bool enabled)
{
    private const ulong BudgetNanoseconds = 100_000;
    private const int MostWaitsSkipped = 256;

    private readonly bool _enabled = enabled && Environment.ProcessorCount > 1;
    private int _penalty;
    private int _waitsToSkip;

    /// <summary>One wait. Its default value does not spin.</summary>
    public readonly record struct Spin(ulong Deadline);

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
        return new Spin(Clock.Monotonic + BudgetNanoseconds);
    }

    /// <summary>Lets other threads run for a moment. False means that it is time to sleep.</summary>
    public bool Continue(ref Spin spin)
    {
        if (spin == default)
            return false;

        // Yielding, not pausing: the process that we wait for may need this core.
        _ = Libc.sched_yield();
        if (Clock.Monotonic < spin.Deadline)
            return true;

        _penalty = Math.Min((_penalty * 2) + 2, MostWaitsSkipped);
        _waitsToSkip = _penalty - 2;
        spin = default;
        return false;
    }
}
