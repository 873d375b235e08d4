using Kdbus.Linux;

namespace Kdbus.TestPeer;

/// <summary>Stands in for an old kernel or a strict container: runs a command for which one system call always fails.</summary>
internal static unsafe class ForbiddenCall
{
    public static void Execute(string call, Errno errno, string[] command)
    {
        // The call is forbidden only if its second argument, under the mask, equals the value.
        (ulong number, ulong mask, ulong value) = call switch
        {
            "ptrace" => (101UL, 0UL, 0UL),
            "process_vm_readv" => (310UL, 0UL, 0UL),
            "PIDFD_GET_INFO" => (16UL, 0xFFFFUL, 0xFF0BUL),
            _ => ((ulong)X64.SeccompCall, 0UL, 0UL),
        };

        // Load and compare the number, then the argument; if both are ours, return the errno; otherwise allow.
        ulong* code = stackalloc ulong[]
        {
            0x20, 0x04000015 | (number << 32), 0x20 | (24UL << 32), 0x54 | (mask << 32), 0x01000015 | (value << 32),
            0x06 | ((0x50000UL | (uint)errno) << 32), 0x7FFF000000000006,
        };
        nint* program = stackalloc nint[] { 7, (nint)code };
        SystemResult.Of(Libc.prctl(38, 1, 0, 0, 0)).OrThrow("give up privileges");
        SystemResult.Of(Libc.prctl(22, 2, (nint)program, 0, 0)).OrThrow("install a filter");
        CurrentProcess.Execute(command).OrThrow("run the command");
    }
}
