using System.Threading.Tasks.Sources;
using Kdbus.Polling;

namespace Kdbus.Transport;

/// <summary>The tasks that wait for an <see cref="IWakeCondition"/> of a channel.</summary>
internal sealed class ConditionWaits(Channel channel) : IWaitingTasks
{
    private readonly Channel _channel = channel;
    private readonly Lock _lock = new();
    private readonly List<Wait> _waits = [];
    private readonly Stack<Wait> _spares = new();
    private volatile int _count;

    public bool IsEmpty => _count == 0;

    /// <summary>Adds a wait. Somebody must then poll or arm the waits.</summary>
    public ValueTask Add(IWakeCondition condition, ulong deadline, CancellationToken cancellation)
    {
        Wait? wait;
        lock (_lock)
        {
            if (!_spares.TryPop(out wait))
                wait = new Wait(this);
            (wait.Condition, wait.Deadline, wait.Cancellation) = (condition, deadline, cancellation);
            _waits.Add(wait);
            _count = _waits.Count;
        }
        return wait.Start();
    }

    public bool Collect(ReadyTasks ready, ulong now) => !IsEmpty && EndThoseOver(ready, now, armsOthers: false);

    public void Arm()
    {
        if (!IsEmpty)
            EndThoseOver(ReadyTasks.ToThreadPool, Clock.Monotonic, armsOthers: true);
    }

    private bool EndThoseOver(ReadyTasks ready, ulong now, bool armsOthers)
    {
        lock (_lock)
        {
            (int before, int kept) = (_waits.Count, 0);
            for (int i = 0; i < before; i++)
            {
                Wait wait = _waits[i];
                if (IsOver(wait) || now >= wait.Deadline || (armsOthers && IsOverOnceArmed(wait)))
                    ready.Add(wait);
                else
                    _waits[kept++] = wait;
            }
            _waits.RemoveRange(kept, before - kept);
            _count = kept;
            return kept < before;
        }
    }

    private bool IsOver(Wait wait) => _channel.IsWaitOver(wait.Condition!, wait.Cancellation);

    private bool IsOverOnceArmed(Wait wait)
    {
        IWakeCondition condition = wait.Condition!;
        _channel.SetAlarm(wait.Deadline);
        WakeReasons armed;
        do
        {
            _channel.RequestDoorbell(armed = condition.Reasons);
            (condition as IPeerCondition)?.ArmForTasks();
            if (IsOver(wait))
                return true;
        }
        while ((condition.Reasons & ~armed) != 0);
        return false;
    }

    private sealed class Wait(ConditionWaits owner) : IValueTaskSource, IReadyTask
    {
        private ManualResetValueTaskSourceCore<bool> _source;
        private CancellationTokenRegistration _registration;

        public IWakeCondition? Condition { get; set; }

        public ulong Deadline { get; set; }

        public CancellationToken Cancellation { get; set; }

        public ValueTask Start()
        {
            _registration = Cancellation.UnsafeRegister(static tasks => ((AsyncWaiters)tasks!).Execute(), owner._channel.Tasks);
            return new ValueTask(this, _source.Version);
        }

        public void Complete(bool inline)
        {
            _source.RunContinuationsAsynchronously = !inline;
            _source.SetResult(true);
        }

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
                owner._spares.Push(this);
            }
        }
    }
}
