namespace Kdbus.Broker.Loop;

/// <summary>A thread for work that the loop must not wait for.</summary>
internal static class HelperThread
{
    public const int SmallStack = 256 * 1024;

    /// <summary>
    /// Starts a thread. Returns null if the system has none to give, so that one job fails and not the whole broker.
    /// </summary>
    public static Thread? TryStart(string name, ThreadStart work, int stackSize = 0)
    {
        try
        {
            var thread = new Thread(work, stackSize) { Name = name, IsBackground = true };
            thread.UnsafeStart();
            return thread;
        }
        catch (Exception error) when (error is OutOfMemoryException or ThreadStartException)
        {
            return null;
        }
    }
}
