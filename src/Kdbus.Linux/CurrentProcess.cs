namespace Kdbus.Linux;

internal record struct DescriptorLimit(ulong Soft, ulong Hard);

/// <summary>Facts about this process.</summary>
internal static unsafe class CurrentProcess
{
    private const int OpenFilesResource = 7;

    public static uint UserId => Libc.getuid();

    public static uint EffectiveUserId => Libc.geteuid();

    public static uint EffectiveGroupId => Libc.getegid();

    public static int ThreadId => Libc.gettid();

    public static SocketCredentials Credentials => new(Environment.ProcessId, EffectiveUserId, EffectiveGroupId);

    public static DescriptorLimit DescriptorLimit
    {
        get
        {
            DescriptorLimit limit;
            SystemResult.Of(Libc.getrlimit(OpenFilesResource, &limit)).OrThrow("read the descriptor limit");
            return limit;
        }
        set => SystemResult.Of(Libc.setrlimit(OpenFilesResource, &value)).OrThrow("set the descriptor limit");
    }

    /// <summary>Whether the keys that raise signals, such as Ctrl+C, reach both this process and that one.</summary>
    public static bool SharesTerminalKeysWith(int processId)
    {
        Files.Open(Files.WorkingDirectory, "/dev/tty", OpenFlags.NonBlocking, out Descriptor terminal);
        int group = Libc.getpgid(0);
        bool isForeground = terminal.IsValid && Libc.tcgetpgrp(terminal.Number) == group;
        terminal.Close();
        return isForeground && Libc.getpgid(processId) == group;
    }

    public static bool TrySetDescriptorLimit(DescriptorLimit limit) => Libc.setrlimit(OpenFilesResource, &limit) == 0;

    /// <summary>Replaces this process with another program, found along PATH. Returns only if that fails.</summary>
    public static SystemResult Execute(IReadOnlyList<string> command)
    {
        using var arguments = new NativeStrings(command);

        // The runtime ignores SIGPIPE, and the program would inherit that.
        Libc.signal((int)UnixSignal.Pipe, 0);
        return SystemResult.Of(Libc.execvp(arguments.Pointers[0], arguments.Pointers));
    }

    /// <summary>Leaves the terminal's session and the working directory, as a daemon does.</summary>
    public static void Detach()
    {
        _ = Libc.setsid();
        _ = Libc.chdir("/");
    }
}
