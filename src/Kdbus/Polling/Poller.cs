using Kdbus.Events;

namespace Kdbus.Polling;

/// <summary>
/// Polls for the awaited calls and receives of a whole process, while that pays off. It does so in a <see cref="PollingRun"/> on
/// the thread pool, which runs the continuations itself and so needs no hand-over between threads. A continuation may block, and
/// the pool may be starved, so the event loop watches the run. If it makes no progress, its waits are armed and its ready tasks
/// go to the pool.
/// </summary>
internal sealed class Poller : IEventTarget
{
    private const ulong CheckEveryNanoseconds = 1_000_000;

    private readonly EventLoop _loop = EventLoop.Shared;
    private readonly EventWatch _watch;
    private readonly Lock _lock = new();
    private readonly List<IPolled> _adopted = [];
    private readonly List<IPolled> _arrivals = [];
    private volatile PollingRun? _current;
    private PollingRun? _spare;
    private volatile bool _hasArrivals;
    private long _progress;
    private long _checkedProgress;

    private Poller() => _watch = _loop.NewWatch(this);

    public static Poller Shared { get; } = new();

    public Spinner Spinner { get; } = new(enabled: true);

    /// <summary>Takes charge of some waits, unless polling has not been paying off.</summary>
    public bool TryAdopt(IPolled waits)
    {
        if (_current is null && !Spinner.IsWorthTrying())
            return false;
        PollingRun? started = null;
        lock (_lock)
        {
            if (waits.IsPolled)
                return true;
            waits.IsPolled = _hasArrivals = true;
            _adopted.Add(waits);
            _arrivals.Add(waits);
            if (_current is null)
                (_current, _spare) = (started = _spare ?? new PollingRun(this), null);
        }
        if (started is not null)
        {
            NoteProgress();
            _loop.SetAlarm(_watch, Clock.Monotonic + CheckEveryNanoseconds);
            ThreadPool.UnsafeQueueUserWorkItem(started, preferLocal: false);
        }
        return true;
    }

    public bool IsCurrent(PollingRun run) => _current == run;

    public void NoteProgress() => Volatile.Write(ref _progress, _progress + 1);

    /// <summary>Takes what has been adopted since the last call, one at a time.</summary>
    public IPolled? TakeArrival(PollingRun run)
    {
        if (!_hasArrivals)
            return null;
        lock (_lock)
        {
            if (!IsCurrent(run) || _arrivals is not [.., IPolled last])
                return null;
            _arrivals.RemoveAt(_arrivals.Count - 1);
            _hasArrivals = _arrivals.Count > 0;
            return last;
        }
    }

    /// <summary>Gives waits back to the event loop.</summary>
    public void Release(PollingRun run, IPolled waits)
    {
        lock (_lock)
        {
            if (!IsCurrent(run))
                return;
            _adopted.Remove(waits);
            waits.IsPolled = false;
        }
        waits.Arm();
    }

    /// <summary>Ends a run that has released all its waits. Returns false if more have arrived for it.</summary>
    public bool TryEnd(PollingRun run)
    {
        lock (_lock)
        {
            if (IsCurrent(run) && _adopted.Count == 0)
                (_current, _spare) = (null, run);
            return !IsCurrent(run);
        }
    }

    public void OnEvents(PollEvents events)
    {
    }

    public void OnAlarm()
    {
        long progress = Volatile.Read(ref _progress);
        if (progress == _checkedProgress)
            DismissRun();
        else
            _loop.SetAlarm(_watch, Clock.Monotonic + CheckEveryNanoseconds);
        _checkedProgress = progress;
    }

    private void DismissRun()
    {
        PollingRun? stalled;
        IPolled[] orphans;
        lock (_lock)
        {
            if ((stalled = Interlocked.Exchange(ref _current, null)) is null)
                return;
            orphans = [.. _adopted];
            _adopted.Clear();
            _arrivals.Clear();
            Array.ForEach(orphans, static waits => waits.IsPolled = false);
        }
        Spinner.BackOff();
        stalled.HandReadyTasksToPool();
        Array.ForEach(orphans, static waits => waits.Arm());
    }
}
