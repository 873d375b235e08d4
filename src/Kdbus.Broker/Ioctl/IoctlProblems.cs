namespace Kdbus.Broker.Ioctl;

/// <summary>The messages that say why the ioctl transport cannot work, and what to do about it.</summary>
internal static class IoctlProblems
{
    public const string ForeignProgram =
        "it is a 32-bit program, and only x86-64 programs can use the ioctl transport; build it for x86-64";

    public const string CannotLookInside =
        "the kernel does not let the broker read its memory and descriptors. If it is setuid or not dumpable, run kdbus as "
        + "root; otherwise set kernel.yama.ptrace_scope to 0 or 1, and in a container allow ptrace (CAP_SYS_PTRACE)";

    public const string DebuggerAttached =
        "a debugger or tracer is attached to it, and mapping a pool needs ptrace; attach after the program has mapped its pool";

    public const string PtraceForbidden =
        "mapping a pool needs ptrace, which is forbidden here; set kernel.yama.ptrace_scope to 0 or 1, and in a container "
        + "allow ptrace (CAP_SYS_PTRACE)";

    public const string ForeignMachine = "--ioctl works only on x86-64; use the .NET library on this machine";

    public static string OfFilterFailure(SystemResult failure) => failure.Error switch
    {
        SystemError.InvalidArgument => "--ioctl needs Linux 5.19 or later, built with CONFIG_SECCOMP_FILTER; upgrade the kernel",
        SystemError.Busy =>
            "--ioctl cannot be nested, nor used under another program that intercepts system calls; run it outside that",
        _ => $"--ioctl needs seccomp, which is forbidden here ({failure.Message}); in a container, allow the seccomp system call",
    };
}
