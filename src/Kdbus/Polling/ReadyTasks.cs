using System.Collections.Concurrent;

namespace Kdbus.Polling;

/// <summary>A task whose outcome is known, and whose continuation has yet to run.</summary>
internal interface IReadyTask
{
    /// <summary>Completes the task. Its continuation runs on this thread if so asked, and otherwise on the thread pool.</summary>
    void Complete(bool inline);
}

/// <summary>Where tasks go when their waits have ended: to the thread that polls, or by default to the thread pool.</summary>
internal readonly struct ReadyTasks(ConcurrentQueue<IReadyTask>? polled)
{
    public static ReadyTasks ToThreadPool => default;

    /// <summary>Hands a task on. It runs no code of the program, so the caller may hold any lock.</summary>
    public void Add(IReadyTask task)
    {
        if (polled is null)
            task.Complete(inline: false);
        else
            polled.Enqueue(task);
    }
}
