namespace Kdbus.Linux;

/// <summary>
/// Whether this process is short of processor time, as its polling threads find out. A thread that yields to a busy one loses a
/// whole time slice, where a sleeping thread would be woken at once. A thread that polls under a CPU quota gets its whole group
/// throttled. Either shows as a long pause between two polls. The shortage is then taken to last for a multiple of that pause,
/// which bounds the share of time that is lost in finding out whether it is over.
/// </summary>
internal static class ProcessorShortage
{
    private const ulong LongPauseNanoseconds = 1_000_000;
    private const ulong MaxDurationNanoseconds = 2_000_000_000;
    private const ulong DurationPerPause = 30;

    private static ulong _end;

    public static bool IsOn(ulong now) => now < Volatile.Read(ref _end);

    public static void NotePause(ulong start, ulong end)
    {
        if (end - start < LongPauseNanoseconds)
            return;
        ulong shortageEnd = end + Math.Min((end - start) * DurationPerPause, MaxDurationNanoseconds);
        Volatile.Write(ref _end, Math.Max(_end, shortageEnd));
    }
}
