namespace Kdbus.Linux;

/// <summary>How a process ended: with a code, or by a signal.</summary>
internal readonly record struct ExitStatus(int Code, UnixSignal Signal)
{
    /// <summary>The number that a shell would report.</summary>
    public int ShellCode => Signal == UnixSignal.None ? Code : 128 + (int)Signal;
}

/// <summary>
/// A process that we started. It is held by a pidfd, so a signal can never reach another process that has reused its ID.
/// </summary>
internal sealed unsafe class ChildProcess : IDisposable
{
    private const short ResetSignalsAndMask = 0x04 | 0x08;

    private ChildProcess(int id, Pidfd pidfd) => (Id, Pidfd) = (id, pidfd);

    public int Id { get; }

    public Pidfd Pidfd { get; }

    /// <summary>
    /// Runs a program, found along PATH, with the standard streams of this process and any further descriptors given.
    /// Unlike <see cref="System.Diagnostics.Process"/> it leaves the terminal alone, and says which signal ended the child.
    /// </summary>
    public static SystemResult Start(
        IReadOnlyList<string> command, IEnumerable<KeyValuePair<string, string>> environment,
        ReadOnlySpan<(Descriptor Ours, int Theirs)> descriptors, out ChildProcess? child)
    {
        child = null;
        using var arguments = new NativeStrings(command);
        using var variables = new NativeStrings([.. environment.Select(variable => $"{variable.Key}={variable.Value}")]);

        // These C structs are opaque. The buffers are larger than any C library needs.
        ulong* attributes = stackalloc ulong[64];
        ulong* actions = stackalloc ulong[32];
        ulong* signals = stackalloc ulong[16];

        // Reset these signals to their defaults. Otherwise the child would inherit that the runtime ignores SIGPIPE, and glibc
        // would ignore its own signals 32 and 33.
        signals[0] = (1UL << ((int)UnixSignal.Pipe - 1)) | (1UL << 31) | (1UL << 32);
        _ = Libc.posix_spawnattr_init(attributes);
        _ = Libc.posix_spawnattr_setsigdefault(attributes, signals);
        _ = Libc.posix_spawnattr_setflags(attributes, ResetSignalsAndMask);
        _ = Libc.posix_spawn_file_actions_init(actions);
        foreach ((Descriptor ours, int theirs) in descriptors)
            _ = Libc.posix_spawn_file_actions_adddup2(actions, ours.Number, theirs);

        int id;
        int error = Libc.posix_spawnp(&id, arguments.Pointers[0], actions, attributes, arguments.Pointers, variables.Pointers);
        _ = Libc.posix_spawn_file_actions_destroy(actions);
        if (error != 0)
            return SystemResult.Failure((SystemError)error);

        SystemResult result = Pidfd.Open(id, out Pidfd pidfd);
        if (result.Failed)
        {
            _ = Libc.kill(id, (int)UnixSignal.Kill);
            _ = Libc.waitpid(id, null, 0);
            return result;
        }
        child = new ChildProcess(id, pidfd);
        return result;
    }

    /// <summary>
    /// Restores the default action of SIGCHLD. If this process started with that signal ignored, its children would be reaped
    /// before it could ask how they ended. The price is that <see cref="System.Diagnostics.Process"/> sees no more exits.
    /// </summary>
    public static void KeepExitStatuses() => Libc.signal((int)UnixSignal.Child, 0);

    public ExitStatus WaitForExit()
    {
        // Wait on the pidfd first. A blocking waitpid would also consume the stops of a child that another thread is tracing.
        while (Pidfd.Descriptor.Poll(PollEvents.Readable, -1) == PollEvents.None)
        {
        }
        int status = 0;
        while (SystemResult.Of(Libc.waitpid(Id, &status, 0)).Error == SystemError.Interrupted)
        {
        }
        return new ExitStatus((status >> 8) & 0xFF, (UnixSignal)(status & 0x7F));
    }

    public void Dispose() => Pidfd.Close();
}
