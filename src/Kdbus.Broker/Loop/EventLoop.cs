using Kdbus.Core.Collections;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Loop;

/// <summary>
/// The one thread of a broker. Each round takes work from descriptors and from the shared memory of busy clients, and then
/// flushes, so that each client is woken or written to at most once a round. With nothing to do, it stops polling the busy
/// clients and sleeps until a descriptor or a deadline wakes it. Work of an account that has used its share of the time waits
/// in the <see cref="TurnQueue"/>.
/// </summary>
internal sealed class EventLoop : IDisposable
{
    // How long descriptors may go unchecked while shared memory keeps the loop busy.
    private const ulong CheckIntervalNanoseconds = 30_000;

    // How long a quiet client is still polled while others keep the loop busy.
    private const ulong LingerNanoseconds = 300_000;

    private readonly Domain _domain;
    private readonly Spinner _spinner;
    private readonly DescriptorRegistry _watched = new();
    private readonly TurnQueue _turns = new();
    private readonly List<(IPolledSource Source, ulong LastBusy)> _polled = [];
    private readonly Queue<Unflushed> _unflushed = new();
    private readonly LoopMailbox _mailbox;
    private ulong _lastCheck;
    private bool _isStopping;
    private bool _expectsEvent;

    private EventLoop(Domain domain, bool spin)
    {
        (_domain, _spinner) = (domain, new Spinner(spin));
        (_mailbox, Closer) = (new LoopMailbox(this), new DescriptorCloser(this, domain));
    }

    public DescriptorCloser Closer { get; }

    public ReadCoalescer Coalescer { get; } = new();

    /// <summary>Whether more than one account uses this broker, so that turns should be short.</summary>
    public bool IsShared => _turns.IsShared;

    public DeadlineHeap Deadlines => _domain.Resources.Deadlines;

    /// <summary>The monotonic time at the start of this round.</summary>
    public ulong Now { get; private set; }

    public static EventLoop Create(Domain domain, bool spin)
    {
        var loop = new EventLoop(domain, spin);
        loop._mailbox.Open();
        return loop;
    }

    /// <summary>Runs an action on the loop's thread, from any thread. After the loop has ended it does nothing.</summary>
    public void Post(Action action) => _mailbox.Post(action);

    public void Stop() => Post(() => _isStopping = true);

    public SystemResult Register(Descriptor descriptor, PollEvents events, IEventSource source, out Registration registration) =>
        _watched.Add(descriptor, events, source, out registration);

    public void Modify(Registration registration, PollEvents events) => _watched.Modify(registration, events);

    /// <summary>Gives a watched descriptor a new owner.</summary>
    public void HandOver(Registration registration, IEventSource source) => _watched.HandOver(registration, source);

    /// <summary>Stops watching a descriptor, and returns it, still open.</summary>
    public Descriptor Forget(ref Registration registration)
    {
        if (!registration.IsActive)
            return Descriptor.None;

        Descriptor descriptor = registration.Descriptor;
        _watched.Remove(registration);
        registration = default;
        return descriptor;
    }

    public void Close(ref Registration registration) => Forget(ref registration).Close();

    /// <summary>Polls a source until it is parked. The caller must not add a source that is being polled.</summary>
    public void StartPolling(IPolledSource source) => _polled.Add((source, Now));

    /// <summary>
    /// Flushes at the end of this round. <see cref="Flushable.FlushLater"/> ensures that each is added only once.
    /// </summary>
    public void FlushLater(Flushable output) => _unflushed.Enqueue(new Unflushed(output));

    /// <summary>
    /// Asks for a moment of polling before the next sleep, because a peer is about to write. That may save a wake-up.
    /// </summary>
    public void ExpectEvent() => _expectsEvent = true;

    public void Run()
    {
        Spinner.Spin? spin = null;
        while (!_isStopping)
        {
            Now = Clock.Monotonic;
            bool worked = Now - _lastCheck >= CheckIntervalNanoseconds && _polled.Count > 0 && HandleEvents(0);
            worked |= PollSources();
            Flush();
            worked |= _turns.HasDeferred && RunDeferredTurns();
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
            else if (!_turns.HasDeferred)
            {
                if (TryCatchExpectedEvent())
                    continue;
                Coalescer.DelayIfPipelining();
            }
            Sleep();
        }
    }

    public void Dispose()
    {
        Flush();
        _watched.CloseOwners();
        Closer.Dispose();
        _watched.Dispose();
    }

    private void Sleep()
    {
        if (_turns.HasDeferred && (Now = Clock.Monotonic) < _turns.NextDue)
            _watched.WaitBriefly(_turns.NextDue - Now);
        HandleEvents(_turns.HasDeferred ? 0 : MillisecondsToNextDeadline());
    }

    private bool HandleEvents(int milliseconds)
    {
        int count = _watched.Wait(milliseconds);
        Now = _lastCheck = Clock.Monotonic;
        _turns.BeginRound();
        for (int i = 0; i < count; i++)
        {
            (PollEvents events, ulong token) = _watched[i];
            if (_watched.OwnerOf(token) is not IEventSource source)
                continue;
            if (_turns.TryBegin(source.ChargedAccount, Now))
            {
                source.OnEvents(events);
                _turns.End(worked: true);
            }
            else if (_watched.Hold(token, events))
            {
                _turns.Defer(source.ChargedAccount!, new Turn(null, token));
            }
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
            if (HandleEvents(0) || _unflushed.Count > 0)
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
            if (!_turns.TryBegin(source.ChargedAccount, Now))
            {
                _turns.Defer(source.ChargedAccount!, new Turn(source, 0));
                RemovePolled(i--);
                continue;
            }

            bool isBusy = source.Poll();
            _turns.End(isBusy);
            if (isBusy)
                (_polled[i], worked) = ((source, Now), true);
            else if (Now - lastBusy > LingerNanoseconds && !source.HasWorkDue && source.TryPark())
                RemovePolled(i--);
        }
        return worked;
    }

    private bool RunDeferredTurns()
    {
        bool worked = false;
        while (_turns.TryBeginDeferred(out Turn turn))
        {
            if (turn.Source is not IPolledSource source)
                _watched.Release(turn.Token);
            else if (source.Poll() || source.HasWorkDue || !source.TryPark())
                StartPolling(source);
            _turns.End(worked = true);
        }
        Flush();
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
        _turns.BeginFlush(hasOutput: _unflushed.Count > 0);
        while (_unflushed.TryDequeue(out Unflushed next))
            next.Output.Flush();
        _turns.EndFlush();
    }

    private int MillisecondsToNextDeadline()
    {
        ulong deadline = _domain.NextDeadline ?? Clock.Never;
        return _isStopping || deadline <= Now ? 0
            : deadline == Clock.Never ? -1
            : (int)Math.Min(((deadline - Now) / 1_000_000) + 1, int.MaxValue);
    }

    // Storing into an array of structs needs no covariance check.
    private readonly record struct Unflushed(Flushable Output);
}
