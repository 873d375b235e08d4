namespace Kdbus.Cli;

/// <summary>Turns SIGINT and SIGTERM into a cancellation, for a tool that prints until it is stopped.</summary>
internal sealed class StopRequest : IDisposable
{
    private static readonly TimeSpan TimeToEnd = TimeSpan.FromSeconds(5);

    private readonly SignalHandlers _signals;

    public StopRequest()
    {
        // Never disposed, since a handler may still be running.
        var source = new CancellationTokenSource();
        Token = source.Token;
        _signals = new SignalHandlers(_ => Stop(source), UnixSignal.Interrupt, UnixSignal.Terminate);
    }

    public CancellationToken Token { get; }

    public void Dispose() => _signals.Dispose();

    /// <summary>Stops the tool, with a watchdog, since a write to a pipe that nobody reads would block for ever.</summary>
    private static void Stop(CancellationTokenSource source)
    {
        source.Cancel();
        Watchdog.ExitAfter(TimeToEnd, 1, () => Terminal.WriteLine("Gave up on output that nobody reads"));
    }
}
