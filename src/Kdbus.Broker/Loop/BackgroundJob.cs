namespace Kdbus.Broker.Loop;

/// <summary>Runs work that may block, on a thread that ends with it. The thread pool would leave idle threads behind.</summary>
internal static class BackgroundJob
{
    /// <summary>
    /// Starts the work. One of the two actions is called later, on the loop's thread. No failure of the work ends the bus.
    /// </summary>
    public static void Run<T>(EventLoop loop, string name, Func<T> work, Action<T> onResult, Action<string> onFailure)
    {
        if (HelperThread.TryStart(name, Work) is null)
            loop.Post(() => onFailure("Cannot start a thread"));

        void Work()
        {
            try
            {
                T result = work();
                loop.Post(() => onResult(result));
            }
            catch (Exception error)
            {
                loop.Post(() => onFailure(error.Message));
            }
        }
    }
}
