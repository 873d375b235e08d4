using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>One of several words to sleep on, with the value that it is expected to have.</summary>
internal readonly record struct FutexWaiter(ulong Expected, nint Address, uint Flags, uint Reserved)
{
    private const uint ThirtyTwoBits = 2;

    public static unsafe FutexWaiter For(ref uint word, uint expected) =>
        new(expected, (nint)Unsafe.AsPointer(ref word), ThirtyTwoBits, 0);
}

/// <summary>Sleeping on a word of mapped memory, which may be shared between processes.</summary>
internal static unsafe class Futex
{
    private const int WaitBitset = 9;
    private const int WakeBitset = 10;

    private const long WaitForAnyCall = 449;
    private const int MonotonicClock = 1;

    /// <summary>
    /// Whether futex_waitv is available. It needs Linux 5.16, and a container that allows it. Where it is available, a call with
    /// no words fails with EINVAL.
    /// </summary>
    public static bool CanWaitForSeveral { get; } =
        SystemResult.Of(Libc.syscall(WaitForAnyCall, 0, 0, 0, 0, 0, 0)).Error == SystemError.InvalidArgument;

    private static long CallNumber => RuntimeInformation.ProcessArchitecture == Architecture.X64 ? 202 : 98;

    /// <summary>
    /// Sleeps while the word is as expected, until a wake-up that shares a bit, or the monotonic deadline. May return early.
    /// </summary>
    public static void Wait(ref uint word, uint expected, uint bits, ulong deadline)
    {
        var time = TimeSpec.From(deadline);
        nint timeout = deadline == Clock.Never ? 0 : (nint)(&time);
        _ = Libc.syscall(CallNumber, (nint)Unsafe.AsPointer(ref word), WaitBitset, (nint)expected, timeout, 0, (nint)bits);
    }

    /// <summary>Sleeps while all words are as expected, until any wake-up of one or the deadline. May return early.</summary>
    public static void WaitForAny(ReadOnlySpan<FutexWaiter> waiters, ulong deadline)
    {
        var time = TimeSpec.From(deadline);
        nint timeout = deadline == Clock.Never ? 0 : (nint)(&time);
        fixed (FutexWaiter* first = waiters)
            _ = Libc.syscall(WaitForAnyCall, (nint)first, waiters.Length, 0, timeout, MonotonicClock, 0);
    }

    public static void Wake(ref uint word, uint bits) =>
        _ = Libc.syscall(CallNumber, (nint)Unsafe.AsPointer(ref word), WakeBitset, int.MaxValue, 0, 0, (nint)bits);
}
