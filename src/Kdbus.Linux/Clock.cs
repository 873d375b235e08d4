namespace Kdbus.Linux;

internal record struct TimeSpec(long Seconds, long Nanoseconds)
{
    private const long NanosecondsPerSecond = 1_000_000_000;

    public readonly ulong TotalNanoseconds => (ulong)((Seconds * NanosecondsPerSecond) + Nanoseconds);

    public static TimeSpec From(ulong nanoseconds) =>
        new((long)(nanoseconds / NanosecondsPerSecond), (long)(nanoseconds % NanosecondsPerSecond));
}

/// <summary>The system's clocks, in nanoseconds.</summary>
internal static unsafe class Clock
{
    /// <summary>A deadline that never comes.</summary>
    public const ulong Never = ulong.MaxValue;

    public static ulong Realtime => Read(0);

    public static ulong Monotonic => Read(1);

    /// <summary>Whether a time namespace sets this process's monotonic clock apart from the machine's.</summary>
    public static bool IsShifted()
    {
        const string Offsets = "/proc/self/timens_offsets";
        return File.Exists(Offsets) && File.ReadLines(Offsets).First().AsSpan().ContainsAnyInRange('1', '9');
    }

    /// <summary>The user and system time of all threads of a process, or null if the process is gone.</summary>
    public static ulong? CpuTimeOf(int processId)
    {
        int clock;
        TimeSpec time = default;
        bool exists = Libc.clock_getcpuclockid(processId, &clock) == 0 && Libc.clock_gettime(clock, &time) == 0;
        return exists ? time.TotalNanoseconds : null;
    }

    /// <summary>Sleeps for the given time plus the kernel's timer slack, which is 50 microseconds by default.</summary>
    public static void Sleep(ulong nanoseconds)
    {
        var time = TimeSpec.From(nanoseconds);
        _ = Libc.nanosleep(&time, null);
    }

    private static ulong Read(int clock)
    {
        TimeSpec time;
        _ = Libc.clock_gettime(clock, &time);
        return time.TotalNanoseconds;
    }
}
