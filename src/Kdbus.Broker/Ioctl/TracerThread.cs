using Kdbus.Broker.Loop;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// Tracing means waiting for a program, which the loop must not do. So each job gets a thread, whose end also releases
/// whatever it traced. There is at most one job for each held thread.
/// </summary>
internal static class TracerThread
{
    /// <summary>The job gets a listener of its own, since it may outlast the supervisor's.</summary>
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
