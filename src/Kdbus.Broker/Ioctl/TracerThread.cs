using Kdbus.Broker.Loop;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Runs jobs that use ptrace. They wait for a program, which the loop must not do, so each gets a thread, whose end also
/// releases whatever it traced. There is at most one job for each blocked thread.
/// </summary>
internal static class TracerThread
{
    /// <summary>
    /// Starts a job, or returns false. The job gets its own copy of the listener, since it may outlast the supervisor.
    /// </summary>
    public static bool TryStart(Supervisor supervisor, Action<SeccompListener> job)
    {
        bool hasOwn = !supervisor.Listener.Descriptor.Duplicate(out Descriptor own).Failed;
        SeccompListener listener = hasOwn ? new SeccompListener(own) : supervisor.Listener;
        if (HelperThread.TryStart("kdbus tracer", Work, HelperThread.SmallStack) is not null)
            return true;
        own.Close();
        return false;

        void Work()
        {
            job(listener);
            own.Close();
        }
    }
}
