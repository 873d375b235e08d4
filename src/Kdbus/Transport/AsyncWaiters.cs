using Kdbus.Polling;

namespace Kdbus.Transport;

/// <summary>
/// Lets tasks wait on a channel. Either the <see cref="Poller"/> looks at their waits, or they are armed: then the broker and the
/// peers wake the event loop, which looks at them.
/// </summary>
internal sealed class AsyncWaiters(Channel channel, bool spin) : IPolled
{
    private readonly ConditionWaits _conditions = new(channel);
    private readonly Lock _holding = new();
    private bool _holdsChannel;
    private bool _isPolled;

    /// <summary>An action that runs, under no lock, each time the event loop looks at the waits.</summary>
    public Action? Job { get; set; }

    /// <summary>The calls that are awaited on lanes, if the handle is a connection.</summary>
    public IWaitingTasks? Calls { get; set; }

    public bool HasWaiters => !_conditions.IsEmpty || Calls is { IsEmpty: false };

    public bool PrefersSleep { get; private set; }

    public bool IsPolled { get => Volatile.Read(ref _isPolled); set => Interlocked.Exchange(ref _isPolled, value); }

    /// <summary>Completes, without throwing, when the condition is met, the channel closes or the token is cancelled.</summary>
    public ValueTask WaitAsync(IWakeCondition condition, CancellationToken cancellation) =>
        WaitAsync(condition, Clock.Never, cancellation);

    /// <summary>Like the overload without a deadline, but also completes when the deadline has passed.</summary>
    public ValueTask WaitAsync(IWakeCondition condition, ulong deadline, CancellationToken cancellation)
    {
        if (channel.IsWaitOver(condition, cancellation))
            return default;
        ValueTask waiting = _conditions.Add(condition, deadline, cancellation);
        Watch(mayPoll: false);
        return waiting;
    }

    /// <summary>Like <see cref="WaitAsync(IWakeCondition, CancellationToken)"/>, for a wait that is worth polling for.</summary>
    public ValueTask PollAsync(IWakeCondition condition, CancellationToken cancellation)
    {
        ValueTask waiting = _conditions.Add(condition, Clock.Never, cancellation);
        Watch(mayPoll: true);
        return waiting;
    }

    /// <summary>Like <see cref="PollAsync"/>, for a wait that polling would harm. The poller lets go of the waits.</summary>
    public ValueTask SleepAsync(IWakeCondition condition, CancellationToken cancellation)
    {
        PrefersSleep = true;
        return WaitAsync(condition, cancellation);
    }

    /// <summary>
    /// Has a wait that was just added polled or armed. The poller clears <see cref="IsPolled"/> before it arms the waits, and the
    /// wait was added under a lock before this reads it, so one of the two sees the other.
    /// </summary>
    public void Watch(bool mayPoll)
    {
        PrefersSleep &= !mayPoll;
        if (!IsPolled && !(mayPoll && spin && Poller.Shared.TryAdopt(this)))
            Arm();
    }

    public bool Poll(ReadyTasks ready, ulong now) => _conditions.Collect(ready, now) | (Calls?.Collect(ready, now) ?? false);

    /// <summary>Completes the waits that are over, and arms the others. While they are polled, that is left undone.</summary>
    public void Execute()
    {
        Job?.Invoke();
        if (!IsPolled)
            Arm();
    }

    /// <summary>Has the event loop run <see cref="Execute"/>. The caller may hold any lock.</summary>
    public void ExecuteSoon() => channel.SetAlarm(1);

    public void Arm()
    {
        _conditions.Arm();
        Calls?.Arm();

        // Nothing else need refer to the channel of an armed wait.
        lock (_holding)
        {
            bool hasWaiters = HasWaiters;
            if (hasWaiters && !_holdsChannel)
                channel.Hold();
            else if (!hasWaiters && _holdsChannel)
                channel.Release();
            _holdsChannel = hasWaiters;
        }
    }
}
