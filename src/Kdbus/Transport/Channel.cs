namespace Kdbus.Transport;

/// <summary>
/// One open handle of the native transport: its rings, its socket and the ways to wait on them. It knows nothing of what
/// the commands mean. Locks are taken in this order: submissions, inbox or async waiters; completions; socket or pool.
/// </summary>
internal sealed class Channel : IDisposable, IAsyncDisposable
{
    private static readonly TimeSpan ClosingPatience = TimeSpan.FromSeconds(5);

    private readonly ulong _token = EventLoop.NewToken();
    private readonly TaskCompletionSource _hangUp = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile bool _isClosed;
    private volatile bool _isDisposed;

    public Channel(Descriptor socket, Mapping mapping, bool spin)
    {
        Memory = new ChannelMemory(mapping);
        Socket = new ChannelSocket(socket);
        Threads = new BlockingWaiters(this, spin);
        Tasks = new AsyncWaiters(this);
        Completions = new CompletionQueue(this);
        Submissions = new SubmissionQueue(this);
        Commands = new CommandRunner(this);
        EventLoop.Add(this, socket, _token);
    }

    public ChannelMemory Memory { get; }

    public ChannelSocket Socket { get; }

    public BlockingWaiters Threads { get; }

    public AsyncWaiters Tasks { get; }

    public CompletionQueue Completions { get; }

    public SubmissionQueue Submissions { get; }

    public CommandRunner Commands { get; }

    /// <summary>Null unless the handle is a connection.</summary>
    public Lanes.LaneSet? Lanes { get; set; }

    /// <summary>Disposed, or cut off by the broker. Nothing more will complete.</summary>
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

    /// <summary>
    /// Waits in the caller's manner. Code that serves both manners is written once, as an async method: when
    /// <paramref name="blocking"/> it never suspends, and <see cref="Blocking"/> takes its result.
    /// </summary>
    public ValueTask WaitAsync<T>(T condition, bool blocking, CancellationToken cancellation) where T : IWakeCondition
    {
        if (!blocking)
            return Tasks.WaitAsync(condition, cancellation);
        Threads.Wait(condition, Clock.Never, cancellation);
        return default;
    }

    /// <summary>The exception for an action that was refused, or that found the channel closed.</summary>
    public Exception Failure(string action, Refusal refusal)
    {
        if (refusal != Refusal.Disconnected || !IsClosed)
            return new BusException(action, refusal);
        return IsDisposed
            ? new ObjectDisposedException(null, $"Cannot {action}: the connection has been disposed.")
            : new BusException(action, Errno.ECONNRESET, "the broker has stopped, or has dropped this connection");
    }

    public Exception SendFailure(string action, Refusal refusal, int sent, CancellationToken cancellation)
    {
        Exception failure = Failure(action, refusal);
        if (failure is BusException refused)
            refused.SentCount = sent;
        return refusal == Refusal.Canceled ? new OperationCanceledException(failure.Message, failure, cancellation) : failure;
    }

    public bool IsWaitOver<T>(T condition, CancellationToken cancellation) where T : IWakeCondition =>
        condition.IsMet() || IsClosed || cancellation.IsCancellationRequested;

    public void WatchDoorbells() => Socket.Use(socket => EventLoop.WatchDoorbells(socket, _token));

    public void OnReadable()
    {
        if (Socket.Drain())
            Tasks.Execute();
    }

    public void OnHangUp()
    {
        StopWatching();
        EndWaits();
        _hangUp.TrySetResult();
    }

    public void Dispose()
    {
        StartClosing();
        _hangUp.Task.Wait(ClosingPatience);
        FinishClosing();
    }

    public async ValueTask DisposeAsync()
    {
        StartClosing();
        await _hangUp.Task.WaitAsync(ClosingPatience).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        FinishClosing();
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
        Tasks.Dispose();
        _hangUp.TrySetResult();
    }

    private void EndWaits()
    {
        _isClosed = true;
        Threads.WakeAll();
        Tasks.Execute();
    }

    private void StopWatching() => Socket.Use(socket => EventLoop.Remove(socket, _token));
}
