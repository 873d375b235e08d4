using System.Threading.Tasks.Sources;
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

    /// <summary>It waits in the broker, for room or for its turn, and will then be repeated.</summary>
    Parked,

    /// <summary>It is a call that has been delivered, and waits for its reply.</summary>
    Delivered,
}

/// <summary>One send in the <see cref="SendQueue"/>, whose lock guards it, and the task of its sender.</summary>
internal sealed class QueuedSend : ICompletionTarget, IValueTaskSource<Outcome>, IWakeCondition
{
    public Envelope Envelope;
    public StoredOutgoing Outgoing;
    public SendProgress Progress;
    public Patience Patience;

    private readonly SendQueue _queue;

    // Continuations go to the thread pool, so that none can hold up the event loop.
    private ManualResetValueTaskSourceCore<Outcome> _result = new() { RunContinuationsAsynchronously = true };
    private CancellationTokenRegistration _registration;

    public QueuedSend(SendQueue queue) => (_queue, StageNode, AllNode) = (queue, new(this), new(this));

    /// <summary>Its place in its route, or among those in flight.</summary>
    public LinkedListNode<QueuedSend> StageNode { get; }

    public LinkedListNode<QueuedSend> AllNode { get; }

    public SendStage Stage { get; set; }

    /// <summary>Counts up in the order in which sends were made.</summary>
    public long Sequence { get; set; }

    public Route Route { get; set; } = null!;

    public Ticket Ticket { get; set; }

    public uint Epoch { get; set; }

    /// <summary>When to look at it again: its own deadline, and after an interruption the end of a slice of patience.</summary>
    public ulong Deadline { get; set; }

    public CancellationToken Cancellation { get; set; }

    /// <summary>Whether a thread sleeps until it is done.</summary>
    public bool IsBlocking { get; set; }

    /// <summary>Whether it was cancelled or has timed out, and the broker has been asked to end it.</summary>
    public bool IsInterrupted { get; set; }

    /// <summary>Whether its sender has had a result although the broker still has it.</summary>
    public bool IsGivenUp { get; set; }

    /// <summary>Whether its attempt may be followed by another without a new epoch, so that no later send may begin.</summary>
    public bool GoesAlone => Progress.Sent + Progress.Submitted < Progress.Total || Progress.Lookup == CallerLookup.InFlight;

    public Audience Audience => Audience.SendQueue;

    public bool MayWait => Envelope.MayWait;

    public WakeReasons Reasons => TagTable.SendQueueReason;

    public ValueTask<Outcome> Task => new(this, _result.Version);

    public bool IsMet() => _result.GetStatus(_result.Version) != ValueTaskSourceStatus.Pending;

    public void Complete(in Outcome outcome) => _queue.OnCompletion(this, outcome);

    public void WatchCancellation() => _registration =
        Cancellation.UnsafeRegister(static send => ((QueuedSend)send!)._queue.OnCancelled((QueuedSend)send), this);

    public void Succeed(in Outcome outcome) => _result.SetResult(outcome);

    public void Fail(Exception failure) => _result.SetException(failure);

    public ValueTaskSourceStatus GetStatus(short token) => _result.GetStatus(token);

    public void OnCompleted(Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _result.OnCompleted(continuation, state, token, flags);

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
