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
    private const int MaxSpares = 8;

    private readonly EventLoop _loop = EventLoop.Shared;
    private readonly EventWatch _watch;
    private readonly Lock _lock = new();
    private readonly List<IPolled> _adopted = [];
    private readonly List<IPolled> _arrivals = [];
    private readonly Stack<PollingRun> _spares = new();

    // The waits of the run that is being dismissed. Only the event loop uses it.
    private readonly List<IPolled> _orphans = [];
    private volatile PollingRun? _current;
    private volatile bool _hasArrivals;
    private long _progress;
    private long _checkedProgress;

    private Poller() => _watch = _loop.NewWatch(this);

    public static Poller Shared { get; } = new();

    public Spinner Spinner { get; } = new(enabled: true);

    /// <summary>Takes charge of some waits, unless polling has not been paying off.</summary>
    public bool TryAdopt(IPolled waits)
    {
        ProcessorShortage.OfThisProcess.NoteRunning(Clock.Monotonic);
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
                _current = started = _spares.TryPop(out PollingRun? spare) ? spare : new PollingRun(this);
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
                _current = null;
            return !IsCurrent(run);
        }
    }

    /// <summary>Keeps a run for reuse. It must have ended or been dismissed, and its thread must not touch it again.</summary>
    public void Recycle(PollingRun run)
    {
        lock (_lock)
        {
            if (_spares.Count < MaxSpares)
                _spares.Push(run);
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
        lock (_lock)
        {
            if ((stalled = Interlocked.Exchange(ref _current, null)) is null)
                return;
            _orphans.AddRange(_adopted);
            _adopted.Clear();
            _arrivals.Clear();
            _orphans.ForEach(static waits => waits.IsPolled = false);
        }
        Spinner.BackOff();
        stalled.HandReadyTasksToPool();
        _orphans.ForEach(static waits => waits.Arm());
        _orphans.Clear();
    }
}
