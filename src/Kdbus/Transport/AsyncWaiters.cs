using System.Threading.Tasks.Sources;

namespace Kdbus.Transport;

/// <summary>Lets tasks wait on a channel: the broker rings the socket, and the event loop looks at their conditions.</summary>
internal sealed class AsyncWaiters(Channel channel)
{
    private readonly Lock _lock = new();
    private readonly List<Waiter> _waiting = [];
    private readonly Stack<Waiter> _spare = new();
    private volatile int _waiterCount;

    public bool HasWaiters => _waiterCount > 0;

    /// <summary>An action that runs, under no lock, each time the waits are checked.</summary>
    public Action? Job { get; set; }

    /// <summary>Completes, without throwing, when the condition is met, the channel closes or the token is cancelled.</summary>
    public ValueTask WaitAsync(IWakeCondition condition, CancellationToken cancellation) =>
        WaitAsync(condition, Clock.Never, cancellation);

    /// <summary>Like the overload without a deadline, but also completes when the deadline has passed.</summary>
    public ValueTask WaitAsync(IWakeCondition condition, ulong deadline, CancellationToken cancellation)
    {
        if (channel.IsWaitOver(condition, cancellation))
            return default;

        Waiter? waiter;
        lock (_lock)
        {
            if (IsOverOnceArmed(condition, cancellation))
                return default;
            if (!_spare.TryPop(out waiter))
                waiter = new Waiter(this);
            (waiter.Condition, waiter.Deadline, waiter.Cancellation) = (condition, deadline, cancellation);
            channel.SetAlarm(deadline);
            if (_waiting.Count == 0)
                channel.Hold();
            _waiting.Add(waiter);
            _waiterCount = _waiting.Count;
        }
        if (channel.Lanes is { Active.Length: > 0 } lanes)
            lanes.Watcher.StartIfNeeded();
        return waiter.Start();
    }

    /// <summary>Completes the waits that are over, and asks the broker to ring for the others.</summary>
    public void Execute()
    {
        Job?.Invoke();
        lock (_lock)
        {
            int kept = 0;
            for (int i = 0; i < _waiting.Count; i++)
            {
                Waiter waiter = _waiting[i];
                if (channel.IsWaitOver(waiter.Condition!, waiter.Cancellation) || Deadline.HasPassed(waiter.Deadline)
                    || IsOverOnceArmed(waiter.Condition!, waiter.Cancellation))
                {
                    waiter.Complete();
                    continue;
                }
                _waiting[kept++] = waiter;
                channel.SetAlarm(waiter.Deadline);
            }
            if (kept == 0 && _waiting.Count > 0)
                channel.Release();
            _waiting.RemoveRange(kept, _waiting.Count - kept);
            _waiterCount = kept;
        }
    }

    /// <summary>Has the event loop run <see cref="Execute"/>. The caller may hold any lock.</summary>
    public void ExecuteSoon() => channel.SetAlarm(1);

    private bool IsOverOnceArmed(IWakeCondition condition, CancellationToken cancellation)
    {
        WakeReasons armed;
        do
        {
            channel.RequestDoorbell(armed = condition.Reasons);
            if (channel.IsWaitOver(condition, cancellation))
                return true;
        }
        while ((condition.Reasons & ~armed) != 0);
        return false;
    }

    private sealed class Waiter(AsyncWaiters owner) : IValueTaskSource
    {
        // Continuations go to the thread pool, so that none can hold up the event loop.
        private ManualResetValueTaskSourceCore<bool> _source = new() { RunContinuationsAsynchronously = true };
        private CancellationTokenRegistration _registration;

        public IWakeCondition? Condition { get; set; }

        public ulong Deadline { get; set; }

        public CancellationToken Cancellation { get; set; }

        public ValueTask Start()
        {
            _registration = Cancellation.UnsafeRegister(static waiters => ((AsyncWaiters)waiters!).Execute(), owner);
            return new ValueTask(this, _source.Version);
        }

        public void Complete() => _source.SetResult(true);

        public ValueTaskSourceStatus GetStatus(short token) => _source.GetStatus(token);

        public void OnCompleted(
            Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
            _source.OnCompleted(continuation, state, token, flags);

        public void GetResult(short token)
        {
            _source.GetResult(token);
            _registration.Unregister();
            lock (owner._lock)
            {
                _source.Reset();
                (Condition, Cancellation, _registration) = (null, default, default);
                owner._spare.Push(this);
            }
        }
    }
}
