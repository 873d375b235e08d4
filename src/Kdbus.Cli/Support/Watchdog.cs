namespace Kdbus.Cli;

/// <summary>Forces the exit of a tool that was told to stop but is stuck in a write or a wait.</summary>
internal static class Watchdog
{
    // The clean-up may write and get stuck too, so it has a time limit of its own.
    private static readonly TimeSpan CleanUpTimeout = TimeSpan.FromSeconds(1);

    public static void ExitAfter(TimeSpan time, int code, Action cleanUp)
    {
        var watchdog = new Thread(() =>
        {
            Thread.Sleep(time);
            Task.WaitAny([Task.Run(cleanUp)], CleanUpTimeout);
            Environment.Exit(code);
        });
        watchdog.IsBackground = true;
        watchdog.Start();
    }
}
