using System.Runtime.CompilerServices;
using Kdbus.Streams.Links;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>
/// What a publisher and a subscriber have in common: they follow the broker's view of their links. The broker raises a counter in
/// the channel before the command that changed that view returns, and each use of the port looks at the counter first. So a
/// change applies to all that begins after it. A task follows the counter while the program does not use the port.
/// <para>
/// The event loop takes <see cref="Lock"/>, so that is never held in a wait for the broker.
/// </para>
/// </summary>
internal abstract class Port : IPeerCondition
{
    private readonly PortId _id;
    private volatile Func<Exception>? _failure;
    private bool _isDisposed;

    protected Port(Channel channel, PortId id, string action) =>
        (Channel, _id, Action, News) = (channel, id, action, new NewsFetcher(this, channel, id));

    public WakeReasons Reasons => PortId.WakeReason;

    /// <summary>Whether the program has disposed the port or its connection.</summary>
    public bool IsDisposed => Volatile.Read(ref _isDisposed) || Channel.IsDisposed;

    public Channel Channel { get; }

    /// <summary>How long the broker may leave a question unanswered before a wait of the program fails.</summary>
    public TimeSpan Patience { get; set; } = TimeSpan.FromSeconds(25);

    public string Action { get; }

    public bool HasEnded => _failure is not null;

    protected Lock Lock { get; } = new();

    protected NewsFetcher News { get; }

    /// <summary>The link whose other end can end a wait of this port. The caller holds the lock.</summary>
    protected abstract LinkWakeUps? AwaitedLink { get; }

    /// <summary>The size or depth that the port has asked for, for the message of a refusal.</summary>
    protected abstract long Wanted { get; }

    public abstract bool IsMet();

    public int ArmForThread(Span<FutexWaiter> waiters)
    {
        lock (Lock)
            return AwaitedLink?.ArmForThread(waiters) ?? 0;
    }

    public void ArmForTasks()
    {
        lock (Lock)
            AwaitedLink?.ArmForTasks();
    }

    public void StartFollowing() => _ = News.FollowAsync();

    public void Close()
    {
        if (Interlocked.Exchange(ref _isDisposed, true))
            return;
        End(() => new ObjectDisposedException(null, $"Cannot {Action}: it has been disposed."));
        StreamCommands.RunBriefly(Channel, Operation.ClosePort, new StreamCommand { Port = _id });
    }

    /// <summary>
    /// Applies one result of a fetch, and takes over its descriptors. Returns the memfd of a new arena if the stream has moved.
    /// </summary>
    public abstract SafeFileHandle? Apply(in StreamCommand state, SafeFileHandle[] files);

    /// <summary>Called when all results have been applied.</summary>
    public virtual void OnFetched()
    {
    }

    public void Fail(Refusal refusal, long limit) => Fail(() => StreamCommands.Failure(Channel, Action, refusal, limit, Wanted));

    /// <summary>Ends the port, and closes it, since the broker may think it alive and other ends may wait for it.</summary>
    public void Fail(Func<Exception> failure)
    {
        End(failure);
        Post(Operation.ClosePort, default);
    }

    /// <summary>Has all who wait on the port look again, and arm the link that now counts.</summary>
    public void WakeWaiters()
    {
        Channel.Threads.WakeAll();
        Channel.Tasks.ExecuteSoon();
    }

    /// <summary>
    /// Applies what the broker has changed, if anything. By default it returns false as soon as the broker counts as stopped. The
    /// caller holds no lock.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    protected bool TryCatchUp(ulong deadline = 0, CancellationToken cancellation = default) =>
        !News.HasNews || WaitForNews(deadline, cancellation);

    protected void ThrowIfEnded()
    {
        if (_failure is Func<Exception> failure)
            throw failure();
    }

    /// <summary>Frees what the port holds. The caller holds the lock.</summary>
    protected abstract void OnEnded();

    /// <inheritdoc cref="StreamCommands.Post"/>
    protected void Post(Operation operation, StreamCommand command) =>
        StreamCommands.Post(Channel, operation, command with { Port = _id });

    [MethodImpl(MethodImplOptions.NoInlining)]
    private bool WaitForNews(ulong deadline, CancellationToken cancellation) =>
        Blocking.Result(News.CatchUpAsync(blocking: true, deadline, cancellation));

    private void End(Func<Exception> failure)
    {
        lock (Lock)
        {
            if (!HasEnded)
                OnEnded();
            if (!HasEnded || _isDisposed)
                _failure = failure;
        }
        WakeWaiters();
    }
}
