namespace Kdbus.Broker.Loop;

/// <summary>A thread for work that the loop must not wait for.</summary>
internal static class HelperThread
{
    public const int SmallStack = 256 * 1024;

    /// <summary>Null if the system has no thread to give, which must cost one job and not everyone the broker.</summary>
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
