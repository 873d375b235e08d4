namespace Kdbus.Cli;

/// <summary>
/// A command that we stand in for: it gets our signals, and we exit as it did. Make this before what needs cleaning up.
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

    /// <summary>After a failed start: what a shell would exit with.</summary>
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
        Terminal.Complain($"Cannot run {program}: {result.Message}");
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
            // The terminal sends these to the command as well, and many programs take a second Ctrl+C as an order to abort.
            if (_child is null)
                _earlySignal = signal;
            else if (signal is not (UnixSignal.Interrupt or UnixSignal.Quit) || !CurrentProcess.SharesTerminalKeysWith(_child.Id))
                _child.Pidfd.Send(signal);
        }
    }
}
