using Kdbus.Events;

namespace Kdbus.Transport;

/// <summary>
/// One open handle of the native transport: its rings, its socket and the ways to wait on them. It knows nothing of what
/// the commands mean. Locks are taken in this order: send queue, async waiters, inbox, lanes, submissions, completions, and
/// then socket or pool. None is held in a wait for the broker.
/// </summary>
internal sealed class Channel : IEventTarget, IDisposable, IAsyncDisposable
{
    private const PollEvents Ended = PollEvents.PeerClosed | PollEvents.HangUp | PollEvents.Error;

    private static readonly TimeSpan CloseTimeout = TimeSpan.FromSeconds(5);

    private readonly EventLoop _loop = EventLoop.Shared;
    private readonly EventWatch _watch;
    private readonly TaskCompletionSource _hangUp = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile bool _isClosed;
    private volatile bool _isDisposed;
    private volatile bool _isWatchingDoorbells;

    public Channel(Descriptor socket, Mapping mapping, bool spin)
    {
        Memory = new ChannelMemory(mapping);
        (Features, _watch) = (Memory.Header.Features, _loop.NewWatch(this));
        Socket = new ChannelSocket(socket);
        Threads = new BlockingWaiters(this, spin);
        Tasks = new AsyncWaiters(this, spin);
        Completions = new CompletionQueue(this);
        Submissions = new SubmissionQueue(this);
        Commands = new CommandRunner(this);
    }

    /// <summary>Closes the socket, so that a connection that was never disposed leaves the bus once it is unreachable.</summary>
    ~Channel()
    {
        // Commands is null if the constructor has failed, and then the socket still belongs to its caller.
        if (Commands is null)
            return;
        StopWatching();
        Socket.Close();
    }

    public BrokerFeatures Features { get; }

    public ChannelMemory Memory { get; }

    public ChannelSocket Socket { get; }

    public BlockingWaiters Threads { get; }

    public AsyncWaiters Tasks { get; }

    public CompletionQueue Completions { get; }

    public SubmissionQueue Submissions { get; }

    public CommandRunner Commands { get; }

    /// <summary>Whether the channel was disposed, or the broker has hung up. Nothing more will complete.</summary>
    public bool IsClosed => _isClosed;

    public bool IsDisposed => _isDisposed;

    /// <summary>Why the connection on this handle has ended, if the broker said so.</summary>
    public Refusal EndReason
    {
        get
        {
            var reason = (Refusal)Volatile.Read(ref Memory.Header.EndReason);
            GC.KeepAlive(this);
            return reason;
        }
    }

    /// <summary>Whether nothing more will be queued or handed over. An AF_BUS socket can still read after its end.</summary>
    public bool IsCutOff => IsClosed || EndReason is not (Refusal.None or Refusal.EndOfPackets or Refusal.PeerReset);

    /// <summary>
    /// Registers with the event loop, for the hang-up only, so that a program that never awaits never wakes the loop.
    /// </summary>
    public void StartWatching() => Socket.Use(socket => _loop.Add(_watch, socket, Ended));

    public bool Has(BrokerFeatures feature) => (Features & feature) != 0;

    /// <summary>
    /// Waits by blocking or asynchronously. Code that serves both is written once, as an async method: when
    /// <paramref name="blocking"/> it never suspends, and <see cref="Blocking"/> takes its result.
    /// </summary>
    public ValueTask WaitAsync<T>(T condition, bool blocking, ulong deadline, CancellationToken cancellation)
        where T : IWakeCondition
    {
        if (!blocking)
            return Tasks.WaitAsync(condition, deadline, cancellation);
        Threads.Wait(condition, deadline, cancellation);
        return default;
    }

    /// <summary>Returns the exception for an action that was refused, or that found the channel closed.</summary>
    public Exception Failure(string action, Refusal refusal)
    {
        if (refusal != Refusal.Disconnected || !IsClosed)
            return new BusException(action, refusal);
        return IsDisposed
            ? new ObjectDisposedException(null, $"Cannot {action}: the connection has been disposed.")
            : new BusException(action, Errno.ECONNRESET, "the broker has stopped, or has dropped this connection");
    }

    /// <summary>
    /// Returns the exception for an action that may have been given up: a cancellation if the token is cancelled, and otherwise a
    /// timeout.
    /// </summary>
    public Exception Failure(string action, Refusal refusal, CancellationToken cancellation, int sent = 0)
    {
        if (refusal == Refusal.Canceled && !cancellation.IsCancellationRequested)
            refusal = Refusal.TimedOut;
        Exception failure = Failure(action, refusal);
        if (failure is BusException refused)
            refused.SentCount = sent;
        return refusal == Refusal.Canceled ? new OperationCanceledException(failure.Message, failure, cancellation) : failure;
    }

    /// <summary>Returns the exception for an outcome, with the size and the limit if those are why it failed.</summary>
    public Exception Failure(string action, in Outcome outcome, CancellationToken cancellation, int sent = 0) =>
        outcome.Completion.Excess is { IsKnown: true } excess
            ? new BusException(action, excess) { SentCount = sent }
            : Failure(action, outcome.Refusal, cancellation, sent);

    public bool IsWaitOver<T>(T condition, CancellationToken cancellation) where T : IWakeCondition =>
        condition.IsMet() || IsClosed || cancellation.IsCancellationRequested;

    /// <summary>
    /// Asks the broker to wake the event loop at the next such event. The caller must then check its condition once more.
    /// </summary>
    public void RequestDoorbell(WakeReasons reasons)
    {
        if (!_isWatchingDoorbells)
            WatchDoorbells();
        Interlocked.Or(ref Memory.SocketSleepers, (uint)reasons);
    }

    /// <summary>
    /// Has the event loop check the waits at the given time. One alarm serves all waits and stays set when they end, so most
    /// waits need not change it.
    /// </summary>
    public void SetAlarm(ulong time) => _loop.SetAlarm(_watch, time);

    /// <summary>Keeps the channel alive until <see cref="Release"/>, even if nobody else refers to it.</summary>
    public void Hold() => _watch.Hold(this);

    public void Release() => _watch.Release();

    public void OnEvents(PollEvents events)
    {
        if ((events & Ended) != 0)
            OnHangUp();
        else if (Socket.Drain())
            Tasks.Execute();
    }

    public void OnAlarm() => Tasks.Execute();

    public void Dispose()
    {
        StartClosing();
        _hangUp.Task.Wait(CloseTimeout);
        FinishClosing();
        GC.SuppressFinalize(this);
    }

    public async ValueTask DisposeAsync()
    {
        StartClosing();
        await _hangUp.Task.WaitAsync(CloseTimeout).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        FinishClosing();
        GC.SuppressFinalize(this);
    }

    /// <summary>Closes a handle that holds nothing on the bus, and so need not wait for the broker.</summary>
    public void Abort()
    {
        StartClosing();
        FinishClosing();
    }

    private void WatchDoorbells()
    {
        Socket.Use(socket => _loop.Modify(_watch, socket, Ended | PollEvents.Readable));
        _isWatchingDoorbells = true;
    }

    private void OnHangUp()
    {
        StopWatching();
        EndWaits();
        _hangUp.TrySetResult();
    }

    private void StartClosing()
    {
        _isDisposed = true;
        EndWaits();
        Socket.ShutDownSending();
    }

    private void FinishClosing()
    {
        StopWatching();
        Socket.Close();
        Submissions.Dispose();
        _hangUp.TrySetResult();
    }

    private void EndWaits()
    {
        _isClosed = true;
        Threads.WakeAll();
        Tasks.Execute();
    }

    private void StopWatching() => Socket.Use(socket => _loop.Remove(_watch, socket));
}
