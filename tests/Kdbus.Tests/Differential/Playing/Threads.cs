namespace Kdbus.Tests.Differential;

/// <summary>Lets one thread play a whole program, whichever form its steps use.</summary>
internal static class Threads
{
    public static Task<T> Start<T>(Func<T> work) =>
        Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    public static T Wait<T>(this ValueTask<T> task) => task.AsTask().GetAwaiter().GetResult();

    public static void Wait(this ValueTask task) => task.AsTask().GetAwaiter().GetResult();
}
