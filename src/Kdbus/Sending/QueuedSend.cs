using System.Threading.Tasks.Sources;
using Kdbus.Envelopes;
using Kdbus.Transport;

namespace Kdbus.Sending;

internal enum SendStage
{
    /// <summary>It is not in use, or only waits for its result to be taken.</summary>
    Done,

    /// <summary>It waits in its route for its next attempt.</summary>
    Queued,

    /// <summary>It is in the ring, and the broker may yet ask to have it repeated.</summary>
    InFlight,

    /// <summary>It waits in the broker, for room or for the limit on open calls, and will then be repeated.</summary>
    Parked,

    /// <summary>It is a call that has been delivered, and waits for its reply.</summary>
    Delivered,
}

/// <summary>
/// One send in the <see cref="SendQueue"/>, whose lock guards it. It is also the source of the task that its sender awaits.
/// </summary>
internal sealed class QueuedSend : ICompletionTarget, IValueTaskSource<Outcome>, IValueTaskSource<Message>, IWakeCondition
{
    public Envelope Envelope;
    public StoredOutgoing Outgoing;
    public SendProgress Progress;
    public BrokerTimeout BrokerTimeout;

    private readonly SendQueue _queue;

    // Continuations go to the thread pool, so that none can hold up the event loop.
    private ManualResetValueTaskSourceCore<Outcome> _result = new() { RunContinuationsAsynchronously = true };
    private CancellationTokenRegistration _registration;

    public QueuedSend(SendQueue queue) => (_queue, StageNode, AllNode) = (queue, new(this), new(this));

    /// <summary>Its node in the list of its route, or in the list of sends in flight.</summary>
    public LinkedListNode<QueuedSend> StageNode { get; }

    public LinkedListNode<QueuedSend> AllNode { get; }

    public SendStage Stage { get; set; }

    /// <summary>Counts up in the order in which sends were made.</summary>
    public long Sequence { get; set; }

    public Route Route { get; set; } = null!;

    public Ticket Ticket { get; set; }

    public uint Epoch { get; set; }

    /// <summary>
    /// When to check it again. At first this is its own deadline; after an interruption, the end of the current slice of the wait
    /// for the broker.
    /// </summary>
    public ulong Deadline { get; set; }

    public CancellationToken Cancellation { get; set; }

    /// <summary>Whether a thread sleeps until it is done.</summary>
    public bool IsBlocking { get; set; }

    /// <summary>Whether it was cancelled or has timed out, and the broker has been asked to end it.</summary>
    public bool IsInterrupted { get; set; }

    /// <summary>Whether its sender has already been given a failure, although the broker has not answered yet.</summary>
    public bool IsGivenUp { get; set; }

    /// <summary>
    /// Whether no later send may begin while it is in flight, because it may need another attempt within the same epoch.
    /// </summary>
    public bool BlocksLaterSends =>
        Progress.Sent + Progress.Submitted < Progress.Total || Progress.Lookup == CallerLookup.InFlight;

    public WakeTarget WakeTarget => WakeTarget.SendQueue;

    public bool MayWait => Envelope.MayWait;

    public WakeReasons Reasons => TagTable.SendQueueReason;

    public ValueTask<Outcome> Task => new(this, _result.Version);

    /// <summary>For a call: the task of its reply. Wrapping <see cref="Task"/> in an async method would allocate.</summary>
    public ValueTask<Message> Reply => new(this, _result.Version);

    public bool IsMet() => _result.GetStatus(_result.Version) != ValueTaskSourceStatus.Pending;

    public void Complete(in Outcome outcome) => _queue.OnCompletion(this, outcome);

    public void WatchCancellation() => _registration =
        Cancellation.UnsafeRegister(static send => ((QueuedSend)send!)._queue.OnCancelled((QueuedSend)send), this);

    public void Succeed(in Outcome outcome) => _result.SetResult(outcome);

    public void Fail(Exception failure) => _result.SetException(failure);

    public ValueTaskSourceStatus GetStatus(short token) => _result.GetStatus(token);

    public void OnCompleted(Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _result.OnCompleted(continuation, state, token, flags);

    Message IValueTaskSource<Message>.GetResult(short token) => _queue.AdoptReply(GetResult(token));

    public Outcome GetResult(short token)
    {
        try
        {
            return _result.GetResult(token);
        }
        finally
        {
            _registration.Unregister();
            _result.Reset();
            _queue.Recycle(this);
        }
    }
}
