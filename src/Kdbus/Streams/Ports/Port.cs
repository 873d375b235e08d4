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
internal abstract class Port(Channel channel, PortId id, string action) : IPeerCondition
{
    private const long NeverFetched = -1;

    private readonly Lock _fetching = new();
    private readonly int _counterOffset = id.CounterOffset;
    private long _seenChanges = NeverFetched;
    private volatile Func<Exception>? _failure;
    private bool _isDisposed;

    public WakeReasons Reasons => PortId.WakeReason;

    /// <summary>Whether the program has disposed the port or its connection.</summary>
    public bool IsDisposed => Volatile.Read(ref _isDisposed) || channel.IsDisposed;

    public Channel Channel => channel;

    protected Lock Lock { get; } = new();

    protected string Action => action;

    protected bool HasEnded => _failure is not null;

    protected bool HasNews => Changes != Volatile.Read(ref _seenChanges) || channel.IsClosed || HasEnded;

    /// <summary>The link whose other end can end a wait of this port. The caller holds the lock.</summary>
    protected abstract LinkWakeUps? AwaitedLink { get; }

    /// <summary>The size or depth that the port has asked for, for the message of a refusal.</summary>
    protected abstract long Wanted { get; }

    private long Changes => Volatile.Read(ref channel.Memory.Mapping.At<uint>(_counterOffset));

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

    public void StartFollowing() => _ = FollowAsync();

    public void Close()
    {
        if (Interlocked.Exchange(ref _isDisposed, true))
            return;
        End(() => new ObjectDisposedException(null, $"Cannot {action}: it has been disposed."));
        Post(Operation.ClosePort, default);
    }

    /// <summary>Applies what the broker has changed, if anything. The caller holds no lock.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    protected void CatchUp()
    {
        if (HasNews)
            FetchNews();
    }

    protected void ThrowIfEnded()
    {
        if (_failure is Func<Exception> failure)
            throw failure();
    }

    /// <summary>
    /// Applies one result of a fetch, and takes over its descriptors. Returns true if the fetching must start again.
    /// </summary>
    protected abstract bool Apply(in StreamCommand state, SafeFileHandle[] files);

    /// <summary>Called when all results have been applied.</summary>
    protected virtual void OnFetched()
    {
    }

    /// <summary>Frees what the port holds. The caller holds the lock.</summary>
    protected abstract void OnEnded();

    /// <summary>Runs an operation on this port. Returns false, having ended the port, if the broker refuses it.</summary>
    protected bool TryRun(Operation operation, ref StreamCommand command, out SafeFileHandle[] files, Descriptor? attached = null)
    {
        command.Port = id;
        (Outcome outcome, command) = Blocking.Result(StreamCommands.RunAsync(channel, operation, command, true, attached));
        files = outcome.Handles ?? [];
        if (outcome.Refusal == Refusal.None)
            return true;
        long limit = command.Limit;
        End(() => StreamCommands.Failure(channel, action, outcome.Refusal, limit, Wanted));
        return false;
    }

    /// <inheritdoc cref="StreamCommands.Post"/>
    protected void Post(Operation operation, StreamCommand command) =>
        StreamCommands.Post(channel, operation, command with { Port = id });

    /// <summary>Has all who wait on the port look again, and arm the link that now counts.</summary>
    protected void WakeWaiters()
    {
        channel.Threads.WakeAll();
        channel.Tasks.ExecuteSoon();
    }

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

    private void FetchNews()
    {
        lock (_fetching)
        {
            if (HasEnded || !HasNews)
                return;
            long changes = Changes;
            try
            {
                FetchLinks();
                OnFetched();
            }
            catch (ObjectDisposedException) when (channel.IsDisposed)
            {
                End(() => channel.Failure(action, Refusal.Disconnected));
            }
            catch (BusException error)
            {
                // This process lacks memory or descriptors. Closing the port lets the other ends know.
                End(() => error);
                Post(Operation.ClosePort, default);
            }
            Volatile.Write(ref _seenChanges, changes);
        }
        WakeWaiters();
    }

    /// <summary>
    /// Fetches the links that wait now. Later ones raise the counter again, so a busy peer cannot keep this going.
    /// </summary>
    private void FetchLinks()
    {
        for (int left = int.MaxValue; left > 0;)
        {
            StreamCommand state = default;
            if (!TryRun(Operation.FetchStream, ref state, out SafeFileHandle[] files))
                return;
            left = Apply(state, files) ? int.MaxValue : Math.Min(left - 1, state.PendingLinks);
        }
    }

    private async Task FollowAsync()
    {
        // Fetching blocks, which the caller may not want.
        await Task.CompletedTask.ConfigureAwait(ConfigureAwaitOptions.ForceYielding);
        for (var news = new News(this); !HasEnded; CatchUp())
            await channel.Tasks.WaitAsync(news, CancellationToken.None).ConfigureAwait(false);
    }

    private sealed class News(Port port) : IWakeCondition
    {
        public WakeReasons Reasons => PortId.WakeReason;

        public bool IsMet() => port.HasNews;
    }
}
