namespace Kdbus.Benchmark.Workloads;

/// <summary>Ends a peer whose background work has failed, so that the other processes do not wait for it for ever.</summary>
internal static class PeerFailure
{
    public static void ExitOn(Task work) => work.ContinueWith(
        failed =>
        {
            Console.Error.WriteLine($"kdbus bench: {failed.Exception!.GetBaseException().Message}");
            Environment.Exit(1);
        },
        CancellationToken.None,
        TaskContinuationOptions.OnlyOnFaulted | TaskContinuationOptions.ExecuteSynchronously,
        TaskScheduler.Default);
}
