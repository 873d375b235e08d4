namespace Kdbus.Events;

/// <summary>
/// What the event loop knows of a target. It keeps the target alive only on request, so that a connection that was never
/// disposed can be collected.
/// </summary>
internal sealed class EventWatch(IEventTarget target, ulong token)
{
    private readonly WeakReference<IEventTarget> _target = new(target);
    private readonly Lock _lock = new();
    private IEventTarget? _held;
    private int _holds;
    private ulong _alarmTime = Clock.Never;

    public ulong Token => token;

    public IEventTarget? Target => _held ?? (_target.TryGetTarget(out IEventTarget? found) ? found : null);

    /// <summary>When the alarm goes off. Only the <see cref="EventLoop"/> writes this, under its lock.</summary>
    public ulong AlarmTime { get => Volatile.Read(ref _alarmTime); set => Volatile.Write(ref _alarmTime, value); }

    /// <summary>Keeps the target alive until <see cref="Release"/>: it has work that only the event loop does.</summary>
    public void Hold(IEventTarget self)
    {
        lock (_lock)
            (_held, _holds) = (self, _holds + 1);
    }

    public void Release()
    {
        lock (_lock)
        {
            if (--_holds == 0)
                _held = null;
        }
    }
}
