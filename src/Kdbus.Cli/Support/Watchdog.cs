namespace Kdbus.Cli;

/// <summary>Ends a tool that was told to stop, should it be stuck in a write or a wait.</summary>
internal static class Watchdog
{
    // The last act may write, and get stuck too.
    private static readonly TimeSpan TimeForLastAct = TimeSpan.FromSeconds(1);

    public static void ExitAfter(TimeSpan time, int code, Action lastAct)
    {
        var watchdog = new Thread(() =>
        {
            Thread.Sleep(time);
            Task.WaitAny([Task.Run(lastAct)], TimeForLastAct);
            Environment.Exit(code);
        });
        watchdog.IsBackground = true;
        watchdog.Start();
    }
}
