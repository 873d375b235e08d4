using System.Collections.Concurrent;

namespace Kdbus.Events;

/// <summary>What the event loop calls. It must not block, or run code of the user.</summary>
internal interface IEventTarget
{
    void OnEvents(PollEvents events);

    void OnAlarm();
}

/// <summary>
/// The one background thread of a process. It sleeps in epoll on the sockets of all channels and the bells of all lanes, and
/// keeps their alarms, which thus need no thread pool.
/// </summary>
internal sealed class EventLoop
{
    private const ulong AlarmsChangedToken = 0;

    private static EventLoop? _shared;
    private static object? _starting;

    private readonly Thread _thread;
    private readonly Epoll _epoll;
    private readonly EventFd _alarmsChanged;
    private readonly ConcurrentDictionary<ulong, EventWatch> _watches = new();
    private readonly Lock _alarmLock = new();
    private readonly List<EventWatch> _withAlarms = [];
    private readonly List<EventWatch> _due = [];
    private ulong _lastToken;

    // The time at which the loop will look at the alarms without being told to.
    private ulong _sleepsUntil = Clock.Never;

    private EventLoop()
    {
        (_epoll, _alarmsChanged) = (new Epoll(), EventFd.Create());
        _epoll.Add(_alarmsChanged.Descriptor, PollEvents.Readable, AlarmsChangedToken).OrThrow("watch an eventfd");
        _thread = new Thread(Run) { IsBackground = true, Name = "kdbus events" };
        _thread.UnsafeStart();
    }

    public static EventLoop Shared => LazyInitializer.EnsureInitialized(ref _shared, ref _starting, static () => new EventLoop());

    /// <summary>Creates a watch for a target. It gets no events before <see cref="Add"/>.</summary>
    public EventWatch NewWatch(IEventTarget target) => new(target, Interlocked.Increment(ref _lastToken));

    public void Add(EventWatch watch, Descriptor socket, PollEvents events)
    {
        if (TryAdd(watch, socket, events) is { Failed: true } failure)
            throw new BusException("watch the broker's socket", failure);
    }

    public SystemResult TryAdd(EventWatch watch, Descriptor descriptor, PollEvents events)
    {
        _watches[watch.Token] = watch;
        SystemResult result = _epoll.Add(descriptor, events, watch.Token);
        if (result.Failed)
            _watches.TryRemove(watch.Token, out _);
        return result;
    }

    public void Modify(EventWatch watch, Descriptor socket, PollEvents events) => _epoll.Modify(socket, events, watch.Token);

    public void Remove(EventWatch watch, Descriptor socket)
    {
        _epoll.Remove(socket);
        _watches.TryRemove(watch.Token, out _);
        lock (_alarmLock)
        {
            if (watch.AlarmTime != Clock.Never)
                _withAlarms.Remove(watch);

            // No alarm is earlier than 0, so SetAlarm never sets another for this watch.
            watch.AlarmTime = 0;
        }
    }

    /// <summary>
    /// Makes the loop call the target at the given time or earlier. An alarm that has gone off must be set again.
    /// </summary>
    public void SetAlarm(EventWatch watch, ulong time)
    {
        if (time >= watch.AlarmTime)
            return;
        lock (_alarmLock)
        {
            if (time >= watch.AlarmTime)
                return;
            if (watch.AlarmTime == Clock.Never)
                _withAlarms.Add(watch);
            watch.AlarmTime = time;
            if (time >= _sleepsUntil)
                return;
            _sleepsUntil = time;
        }
        if (Thread.CurrentThread != _thread)
            _alarmsChanged.Signal();
    }

    private void Run()
    {
        while (true)
        {
            int count = _epoll.Wait(RunAlarms());
            for (int i = 0; i < count; i++)
                Dispatch(_epoll[i].Events, _epoll[i].Token);
        }
    }

    private void Dispatch(PollEvents events, ulong token)
    {
        if (token == AlarmsChangedToken)
            _alarmsChanged.Reset();
        else
            _watches.GetValueOrDefault(token)?.Target?.OnEvents(events);
    }

    /// <summary>Runs the alarms that are due, and returns the milliseconds that may pass before the next look.</summary>
    private int RunAlarms()
    {
        TakeDueAlarms();
        foreach (EventWatch watch in _due)
            watch.Target?.OnAlarm();
        _due.Clear();

        ulong next = Volatile.Read(ref _sleepsUntil);
        return next == Clock.Never ? Timeout.Infinite
            : Deadline.HasPassed(next) ? 0
            : (int)Math.Min(Deadline.MillisecondsTo(next), int.MaxValue);
    }

    private void TakeDueAlarms()
    {
        lock (_alarmLock)
        {
            ulong now = Clock.Monotonic;
            if (now < _sleepsUntil)
                return;
            _sleepsUntil = Clock.Never;
            for (int i = _withAlarms.Count - 1; i >= 0; i--)
            {
                EventWatch watch = _withAlarms[i];
                if (watch.AlarmTime > now)
                {
                    _sleepsUntil = Math.Min(_sleepsUntil, watch.AlarmTime);
                    continue;
                }
                watch.AlarmTime = Clock.Never;
                _due.Add(watch);
                _withAlarms[i] = _withAlarms[^1];
                _withAlarms.RemoveAt(_withAlarms.Count - 1);
            }
        }
    }
}
