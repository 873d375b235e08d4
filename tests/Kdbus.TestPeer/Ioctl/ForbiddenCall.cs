using Kdbus.Linux;

namespace Kdbus.TestPeer;

/// <summary>Stands in for an old kernel or a strict container: runs a command for which one system call always fails.</summary>
internal static unsafe class ForbiddenCall
{
    public static void Execute(string call, Errno errno, string[] command)
    {
        ulong number = call switch { "ptrace" => 101, "process_vm_readv" => 310, _ => X64.SeccompCall };

        // Load the number; if it is ours, return the errno; otherwise allow.
        ulong* code = stackalloc ulong[]
        {
            0x20, 0x01000015 | (number << 32), 0x06 | ((0x50000UL | (uint)errno) << 32), 0x7FFF000000000006,
        };
        nint* program = stackalloc nint[] { 4, (nint)code };
        SystemResult.Of(Libc.prctl(38, 1, 0, 0, 0)).OrThrow("give up privileges");
        SystemResult.Of(Libc.prctl(22, 2, (nint)program, 0, 0)).OrThrow("install a filter");
        CurrentProcess.Execute(command).OrThrow("run the command");
    }
}
