namespace Kdbus.Broker;

/// <summary>
/// The one thread of a broker. A round takes work from descriptors and from the shared memory of busy clients, and then
/// flushes: each client is woken, or written to, at most once a round. With nothing to do it parks the busy clients and
/// sleeps until a descriptor or a deadline wakes it.
/// </summary>
internal sealed class EventLoop : IDisposable
{
    // How long descriptors may go unchecked while shared memory keeps the loop busy.
    private const ulong CheckIntervalNanoseconds = 30_000;

    // How long a quiet client is still polled while others keep the loop busy.
    private const ulong LingerNanoseconds = 300_000;

    private readonly Domain _domain;
    private readonly Spinner _spinner;
    private readonly Epoll _epoll = new();
    private readonly Dictionary<ulong, IEventSource> _sources = [];
    private readonly List<(IPolledSource Source, ulong LastBusy)> _polled = [];
    private readonly Queue<IFlushable> _unflushed = new();
    private readonly LoopMailbox _mailbox;
    private ulong _lastToken;
    private ulong _lastCheck;
    private bool _isStopping;
    private bool _expectsEvent;

    public EventLoop(Domain domain, bool spin) =>
        (_domain, _spinner, _mailbox, Closer) = (domain, new Spinner(spin), new LoopMailbox(this), new Closer(this, domain));

    public Closer Closer { get; }

    public Coalescer Coalescer { get; } = new();

    public DeadlineHeap Deadlines => _domain.Deadlines;

    /// <summary>The monotonic time at the start of this round.</summary>
    public ulong Now { get; private set; }

    /// <summary>Runs an action on the loop's thread, from any thread. After the loop has ended it does nothing.</summary>
    public void Post(Action action) => _mailbox.Post(action);

    public void Stop() => Post(() => _isStopping = true);

    public SystemResult Register(Descriptor descriptor, PollEvents events, IEventSource source, out Registration registration)
    {
        SystemResult result = _epoll.Add(descriptor, events, ++_lastToken);
        registration = result.Failed ? default : new Registration(descriptor, _lastToken);
        if (!result.Failed)
            _sources.Add(_lastToken, source);
        return result;
    }

    public void Modify(Registration registration, PollEvents events) =>
        _epoll.Modify(registration.Descriptor, events, registration.Token);

    /// <summary>Gives a watched descriptor a new owner.</summary>
    public void HandOver(Registration registration, IEventSource source) => _sources[registration.Token] = source;

    /// <summary>Stops watching a descriptor, and returns it, still open.</summary>
    public Descriptor Forget(ref Registration registration)
    {
        if (!registration.IsActive)
            return Descriptor.None;

        // Closing alone would not do: epoll watches the open file, which others may hold too.
        Descriptor descriptor = registration.Descriptor;
        _epoll.Remove(descriptor);
        _sources.Remove(registration.Token);
        registration = default;
        return descriptor;
    }

    public void Close(ref Registration registration) => Forget(ref registration).Close();

    /// <summary>Polls a source until it is parked. The source sees to it that it is added only once.</summary>
    public void StartPolling(IPolledSource source) => _polled.Add((source, Now));

    /// <summary>Flushes at the end of this round. The caller sees to it that it is added only once.</summary>
    public void FlushLater(IFlushable output) => _unflushed.Enqueue(output);

    /// <summary>A peer is about to write, so a moment of polling may save a wake-up.</summary>
    public void ExpectEvent() => _expectsEvent = true;

    public void Run()
    {
        Spinner.Spin? spin = null;
        while (!_isStopping)
        {
            Now = Clock.Monotonic;
            bool worked = Now - _lastCheck >= CheckIntervalNanoseconds && _polled.Count > 0 && Check(0);
            worked |= PollSources();
            Flush();
            if (worked && _polled.Count > 0)
            {
                spin = null;
                continue;
            }

            if (_polled.Count > 0)
            {
                Spinner.Spin current = spin ?? _spinner.Start();
                spin = _spinner.Continue(ref current) ? current : null;
                if (spin is not null || !TryParkAll())
                    continue;
            }
            else if (TryCatchExpectedEvent())
            {
                continue;
            }
            else
            {
                Coalescer.NapIfWorthIt();
            }
            Check(MillisecondsToNextDeadline());
        }
    }

    public void Dispose()
    {
        Flush();
        foreach (IEventSource source in _sources.Values.ToList())
            source.Close();
        Closer.Dispose();
        _epoll.Dispose();
    }

    private bool Check(int milliseconds)
    {
        int count = _epoll.Wait(milliseconds);
        Now = _lastCheck = Clock.Monotonic;
        for (int i = 0; i < count; i++)
        {
            (PollEvents events, ulong token) = _epoll[i];
            if (_sources.TryGetValue(token, out IEventSource? source))
                source.OnEvents(events);
        }
        _domain.Expire(Now);
        return count > 0;
    }

    private bool TryCatchExpectedEvent()
    {
        if (!_expectsEvent)
            return false;
        _expectsEvent = false;
        for (Spinner.Spin spin = _spinner.Start(); _spinner.Continue(ref spin);)
        {
            if (Check(0))
                return true;
        }
        return false;
    }

    private bool PollSources()
    {
        bool worked = false;
        for (int i = 0; i < _polled.Count; i++)
        {
            (IPolledSource source, ulong lastBusy) = _polled[i];
            if (source.Poll())
                (_polled[i], worked) = ((source, Now), true);
            else if (Now - lastBusy > LingerNanoseconds && source.TryPark())
                RemovePolled(i--);
        }
        return worked;
    }

    private bool TryParkAll()
    {
        while (_polled.Count > 0 && _polled[0].Source.TryPark())
            RemovePolled(0);
        return _polled.Count == 0 && _unflushed.Count == 0;
    }

    private void RemovePolled(int index)
    {
        _polled[index] = _polled[^1];
        _polled.RemoveAt(_polled.Count - 1);
    }

    private void Flush()
    {
        while (_unflushed.TryDequeue(out IFlushable? output))
            output.Flush();
    }

    private int MillisecondsToNextDeadline()
    {
        ulong deadline = _domain.NextDeadline ?? Clock.Never;
        return _isStopping || deadline <= Now ? 0
            : deadline == Clock.Never ? -1
            : (int)Math.Min(((deadline - Now) / 1_000_000) + 1, int.MaxValue);
    }
}
