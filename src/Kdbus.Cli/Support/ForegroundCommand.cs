namespace Kdbus.Cli;

/// <summary>
/// Runs a command in the foreground: it gets our signals, and we exit as it did. Create this before anything that needs cleaning
/// up, so that a signal cannot end the process in between.
/// </summary>
internal sealed class ForegroundCommand : IDisposable
{
    private readonly SignalHandlers _signals;
    private readonly Lock _lock = new();
    private ChildProcess? _child;
    private UnixSignal _earlySignal;

    public ForegroundCommand() =>
        _signals = new SignalHandlers(
            Forward,
            UnixSignal.Terminate, UnixSignal.Interrupt, UnixSignal.HangUp, UnixSignal.Quit, UnixSignal.User1, UnixSignal.User2);

    /// <summary>The exit code that a shell would give, after a failed start.</summary>
    public int FailureCode { get; private set; }

    public int ProcessId => _child!.Id;

    public bool TryStart(
        IReadOnlyList<string> command,
        Dictionary<string, string> environment,
        ReadOnlySpan<(Descriptor, int)> descriptors = default)
    {
        lock (_lock)
        {
            ChildProcess.KeepExitStatuses();
            SystemResult result = ChildProcess.Start(command, environment, descriptors, out _child);
            if (result.Failed)
                FailureCode = ReportFailure(command[0], result);
            else if (_earlySignal != UnixSignal.None)
                _child!.Pidfd.Send(_earlySignal);
            return !result.Failed;
        }
    }

    public static int ReportFailure(string program, SystemResult result)
    {
        Terminal.WriteLine($"Cannot run {program}: {result.Message}");
        return result.Error == SystemError.NotFound ? 127 : 126;
    }

    public int WaitForExit() => _child!.WaitForExit().ShellCode;

    public void Dispose()
    {
        _signals.Dispose();
        lock (_lock)
        {
            _child?.Dispose();
            _child = null;
        }
    }

    private void Forward(UnixSignal signal)
    {
        lock (_lock)
        {
            // Do not forward SIGINT and SIGQUIT if the terminal sends them to the command as well: many programs abort on a
            // second Ctrl+C.
            if (_child is null)
                _earlySignal = signal;
            else if (signal is not (UnixSignal.Interrupt or UnixSignal.Quit) || !CurrentProcess.SharesTerminalKeysWith(_child.Id))
                _child.Pidfd.Send(signal);
        }
    }
}
