using System.Runtime.CompilerServices;

namespace Kdbus.Linux;

/// <summary>All that interception knows about the processor: system call numbers and registers.</summary>
internal static class X64
{
    public const uint Architecture = 0xC000003E;
    public const uint OpenCall = 2;
    public const uint CloseCall = 3;
    public const uint MapCall = 9;
    public const uint IoctlCall = 16;
    public const uint OpenAtCall = 257;
    public const uint SeccompCall = 317;

    /// <summary>The end of user space, with five-level page tables.</summary>
    public const ulong AddressLimit = 1UL << 56;

    /// <summary>The <c>open</c> and <c>openat</c> of the 32-bit programs that the same kernel runs: i386 and x32.</summary>
    public static (uint Architecture, uint Open, uint OpenAt)[] ForeignAbis { get; } =
        [(0x40000003, 5, 295), (Architecture, 0x40000000 | OpenCall, 0x40000000 | OpenAtCall)];

    public static bool IsThisMachine =>
        System.Runtime.InteropServices.RuntimeInformation.ProcessArchitecture == System.Runtime.InteropServices.Architecture.X64;
}

/// <summary>The kernel's <c>user_regs_struct</c>, of a thread that is stopped just after a system call.</summary>
[InlineArray(27)]
internal struct Registers
{
    private const int Rax = 10;
    private const int OriginalRax = 15;
    private const int Rip = 16;
    private const int SyscallInstructionLength = 2;

    private ulong _first;

    public long Result
    {
        readonly get => (long)this[Rax];
        set => this[Rax] = (ulong)value;
    }

    // rdi, rsi, rdx, r10, r8, r9
    private static ReadOnlySpan<int> ArgumentRegisters => [14, 13, 12, 7, 9, 8];

    /// <summary>Returns the registers that make the thread run the same instruction again, as another system call.</summary>
    public readonly Registers ForCall(uint number, ReadOnlySpan<ulong> arguments)
    {
        Registers call = this;
        call[Rip] -= SyscallInstructionLength;
        call[Rax] = number;

        // Mark the thread as not in a system call, or the kernel might restart one.
        call[OriginalRax] = ulong.MaxValue;
        for (int i = 0; i < arguments.Length; i++)
            call[ArgumentRegisters[i]] = arguments[i];
        return call;
    }
}
