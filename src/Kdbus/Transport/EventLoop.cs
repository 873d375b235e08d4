using System.Collections.Concurrent;

namespace Kdbus.Transport;

/// <summary>What the event loop calls. It must not block, or run code of the user.</summary>
internal interface IEventTarget
{
    void OnEvents(PollEvents events);

    void OnAlarm();
}

/// <summary>
/// The one background thread of a process. It sleeps in epoll on the sockets of all channels, and keeps their alarms, which
/// thus need no thread pool.
/// </summary>
internal sealed class EventLoop
{
    private const ulong AlarmsChangedToken = 0;

    private static EventLoop? _shared;
    private static object? _starting;

    private readonly Epoll _epoll;
    private readonly EventFd _alarmsChanged;
    private readonly ConcurrentDictionary<ulong, EventWatch> _watches = new();
    private readonly Lock _alarmLock = new();
    private readonly SortedSet<(ulong Time, ulong Token)> _alarms = [];
    private ulong _lastToken;

    // The time at which the loop will look at the alarms without being told to.
    private ulong _sleepsUntil;

    private EventLoop()
    {
        (_epoll, _alarmsChanged) = (new Epoll(), EventFd.Create());
        _epoll.Add(_alarmsChanged.Descriptor, PollEvents.Readable, AlarmsChangedToken).OrThrow("watch an eventfd");
        new Thread(Run) { IsBackground = true, Name = "kdbus events" }.UnsafeStart();
    }

    public static EventLoop Shared => LazyInitializer.EnsureInitialized(ref _shared, ref _starting, static () => new EventLoop());

    /// <summary>Creates a watch for a target. It has no effect before <see cref="Add"/>.</summary>
    public EventWatch NewWatch(IEventTarget target) => new(target, Interlocked.Increment(ref _lastToken));

    public void Add(EventWatch watch, Descriptor socket, PollEvents events)
    {
        _watches[watch.Token] = watch;
        SystemResult result = _epoll.Add(socket, events, watch.Token);
        if (!result.Failed)
            return;
        _watches.TryRemove(watch.Token, out _);
        throw new BusException("watch the broker's socket", result);
    }

    public void Modify(EventWatch watch, Descriptor socket, PollEvents events) => _epoll.Modify(socket, events, watch.Token);

    public void Remove(EventWatch watch, Descriptor socket)
    {
        _epoll.Remove(socket);
        _watches.TryRemove(watch.Token, out _);
        lock (_alarmLock)
        {
            _alarms.Remove((watch.AlarmTime, watch.Token));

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
            _alarms.Remove((watch.AlarmTime, watch.Token));
            _alarms.Add((watch.AlarmTime = time, watch.Token));
            if (time >= _sleepsUntil)
                return;
            _sleepsUntil = time;
        }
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

    /// <summary>Runs the first alarm if it is due, and returns the milliseconds that may pass before the next look.</summary>
    private int RunAlarms()
    {
        EventWatch? due;
        lock (_alarmLock)
        {
            (ulong time, ulong token) = _alarms.Count > 0 ? _alarms.Min : (Clock.Never, default);
            _sleepsUntil = time;
            if (!Deadline.HasPassed(time))
                return time == Clock.Never ? Timeout.Infinite : (int)Math.Min(Deadline.MillisecondsTo(time), int.MaxValue);
            _alarms.Remove((time, token));
            if (_watches.TryGetValue(token, out due))
                due.AlarmTime = Clock.Never;
        }
        due?.Target?.OnAlarm();
        return 0;
    }
}
