using System.Runtime.InteropServices;

namespace Kdbus.Comparison.Running;

internal static class Libc
{
    /// <summary>
    /// User and system time of all threads of a process, those that have ended too. <c>Process.TotalProcessorTime</c> moves in
    /// steps of 10 ms, which is too coarse for a turn.
    /// </summary>
    public static double CpuMicroseconds(int processId) =>
        GetCpuClock(processId, out int clock) == 0 && GetTime(clock, out TimeSpec time) == 0
            ? time.Seconds * 1e6 + time.Nanoseconds / 1e3
            : throw new IOException($"Cannot read the CPU time of process {processId}: it has ended.");

    [DllImport("libc", EntryPoint = "geteuid")]
    public static extern uint EffectiveUserId();

    [DllImport("libc", EntryPoint = "clock_getcpuclockid")]
    private static extern int GetCpuClock(int processId, out int clock);

    [DllImport("libc", EntryPoint = "clock_gettime")]
    private static extern int GetTime(int clock, out TimeSpec time);

    private readonly record struct TimeSpec(nint Seconds, nint Nanoseconds);
}
