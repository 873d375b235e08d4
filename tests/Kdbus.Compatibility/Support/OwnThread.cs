namespace Kdbus.Compatibility;

/// <summary>Keeps loops that block off the thread pool, which the library needs to open lanes.</summary>
internal static class OwnThread
{
    public static Task Run(Action action) =>
        Task.Factory.StartNew(action, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
}
