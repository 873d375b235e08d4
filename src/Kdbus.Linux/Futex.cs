using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>Sleeping on a word of mapped memory, which may be shared between processes.</summary>
internal static unsafe class Futex
{
    private const int WaitBitset = 9;
    private const int WakeBitset = 10;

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

    public static void Wake(ref uint word, uint bits) =>
        _ = Libc.syscall(CallNumber, (nint)Unsafe.AsPointer(ref word), WakeBitset, int.MaxValue, 0, 0, (nint)bits);
}
