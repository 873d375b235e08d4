namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Tracing means waiting for a program, which the loop must not do. So each job gets a thread, whose end also releases
/// whatever it traced. There is at most one job for each held thread.
/// </summary>
internal static class TracerThread
{
    private const int StackSize = 256 * 1024;

    /// <summary>The job gets a listener of its own, since it may outlast the supervisor's.</summary>
    public static void Start(Supervisor supervisor, Action<SeccompListener> job)
    {
        bool hasOwn = !supervisor.Listener.Descriptor.Duplicate(out Descriptor own).Failed;
        SeccompListener listener = hasOwn ? new SeccompListener(own) : supervisor.Listener;
        var thread = new Thread(
            () =>
            {
                job(listener);
                own.Close();
            },
            StackSize)
        { Name = "kdbus tracer", IsBackground = true };
        thread.Start();
    }
}
