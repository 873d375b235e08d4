using System.Collections.Concurrent;
using Kdbus.Envelopes;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// Runs any number of sends of one connection to completion, in the order in which they were made. It has no thread of its own:
/// whichever thread sees a change advances it, usually the sender and then the event loop.
/// <para>
/// Several sends may be in the ring at once. When the broker holds one up, it begins a new epoch and hands back the rest, which
/// are then repeated in order. A send that waits for its receiver holds up only its <see cref="Route"/>.
/// </para>
/// </summary>
internal sealed partial class SendQueue
{
    private const int MaxInFlight = 64;
    private const int MaxSpares = 256;

    private readonly Channel _channel;
    private readonly SendAttempts _attempts;
    private readonly Lock _lock = new();
    private readonly Routes _routes = new();
    private readonly LinkedList<QueuedSend> _all = [];
    private readonly LinkedList<QueuedSend> _inFlight = [];
    private readonly Stack<QueuedSend> _spares = new();
    private readonly ConcurrentQueue<(QueuedSend Send, Outcome Outcome)> _completions = new();
    private long _lastSequence;
    private int _parkedCount;
    private uint _epoch;

    // How many sends may be in flight. It drops to 1 with each new epoch and then grows, so that few are written in vain.
    private int _window;
    private ulong _nextDeadline = Clock.Never;
    private bool _hasThreadsToWake;
    private bool _holdsChannel;

    // The state as of the last step, for readers that do not hold the lock.
    private volatile QueueState _state;

    public SendQueue(Channel channel, SendAttempts attempts, Func<Outcome, Message> adoptReply)
    {
        (_channel, _attempts, AdoptReply) = (channel, attempts, adoptReply);
        _window = MaxWindow;
        channel.Tasks.Job = Advance;
    }

    private enum QueueState
    {
        Empty,

        /// <summary>It has only calls that have been delivered.</summary>
        Clear,

        /// <summary>Some of its sends wait for a peer, and none waits only for the broker.</summary>
        WaitingForPeers,
        WaitingForBroker,
    }

    public Func<Outcome, Message> AdoptReply { get; }

    /// <summary>
    /// The most sends that may be in flight. It is 1 with an older broker, which would run those behind one that it holds up.
    /// </summary>
    private int MaxWindow => _channel.Has(BrokerFeatures.OrderedSends) ? MaxInFlight : 1;

    /// <summary>Whether all that was sent has been delivered or refused, so that a send can bypass the queue.</summary>
    public bool IsClear() => _state <= QueueState.Clear || Refresh() <= QueueState.Clear;

    /// <summary>Like <see cref="IsClear"/>, but ignores the sends that wait for a peer.</summary>
    public bool WaitsOnlyForPeers() => _state <= QueueState.WaitingForPeers || Refresh() <= QueueState.WaitingForPeers;

    public ValueTask<Outcome> SendAsync(
        in Envelope envelope, in StoredOutgoing outgoing, in SendProgress progress, CancellationToken cancellation) =>
        Start(envelope, outgoing, progress, isBlocking: false, cancellation).Task;

    public ValueTask<Message> CallAsync(
        in Envelope envelope, in StoredOutgoing outgoing, in SendProgress progress, CancellationToken cancellation) =>
        Start(envelope, outgoing, progress, isBlocking: false, cancellation).Reply;

    public Outcome Send(in Envelope envelope, in StoredOutgoing outgoing, SendProgress progress, CancellationToken cancellation)
    {
        progress.ThreadId = CurrentProcess.ThreadId;
        QueuedSend send = Start(envelope, outgoing, progress, isBlocking: true, cancellation);
        _channel.Threads.Wait(send, Clock.Never, CancellationToken.None);

        // The wait also ends when the channel closes.
        if (!send.IsMet())
            Advance();
        return Blocking.Result(send.Task);
    }

    /// <summary>
    /// Queues a completion for the next step. This runs inside the completion pump, which must not wait for our lock.
    /// </summary>
    public void OnCompletion(QueuedSend send, in Outcome outcome) => _completions.Enqueue((send, outcome));

    public void OnCancelled(QueuedSend send)
    {
        lock (_lock)
        {
            // The send may have been reused since the token was cancelled.
            if (send is { Stage: not SendStage.Done, IsInterrupted: false, Cancellation.IsCancellationRequested: true })
                Interrupt(send);
            Run();
        }
    }

    /// <summary>Keeps a send for reuse, after its sender has taken the result.</summary>
    public void Recycle(QueuedSend send)
    {
        lock (_lock)
        {
            // In either case a completion may still come for it, so it cannot be reused.
            if (send.IsGivenUp || _channel.IsClosed)
                return;
            (send.Envelope, send.Cancellation) = (default, default);
            if (_spares.Count < MaxSpares)
                _spares.Push(send);
        }
    }

    private QueuedSend Start(
        in Envelope envelope, in StoredOutgoing outgoing, in SendProgress progress, bool isBlocking,
        CancellationToken cancellation)
    {
        QueuedSend send;
        bool isWorthPolling = false;
        lock (_lock)
        {
            send = _spares.TryPop(out QueuedSend? spare) ? spare : new QueuedSend(this);
            (send.Envelope, send.Outgoing, send.Progress, send.BrokerTimeout) = (envelope, outgoing, progress, default);
            (send.Cancellation, send.IsBlocking, send.IsInterrupted) = (cancellation, isBlocking, false);
            (send.Sequence, send.Route) = (++_lastSequence, _routes.Join(envelope));
            _all.AddLast(send.AllNode);
            SetDeadline(send, envelope.Deadline);
            Enqueue(send);

            // Poll for the outcome of a lone send: it usually comes sooner than another thread could be woken for it.
            if (!envelope.IsSynchronous && _inFlight.Count == 0)
            {
                Step();
                isWorthPolling = send.Stage == SendStage.InFlight;
            }
            if (!isWorthPolling)
                Run();
        }
        if (isWorthPolling)
            Poll(send);
        if (!send.IsMet())
            send.WatchCancellation();
        return send;
    }

    private void Poll(QueuedSend send)
    {
        Spinner spinner = _channel.Threads.Spinner;
        for (Spinner.Spin spin = spinner.Start(); _completions.IsEmpty && !send.IsMet() && spinner.Continue(ref spin);)
            _channel.Completions.Pump();
        lock (_lock)
            Run();
    }

    /// <summary>
    /// Brings the state up to date. That takes a check, because no doorbell reports that a call has been delivered.
    /// </summary>
    private QueueState Refresh()
    {
        if (_state == QueueState.WaitingForBroker && _channel.Submissions.IsDrained)
            Advance();
        return _state;
    }

    private void Advance()
    {
        if (_state == QueueState.Empty)
            return;
        lock (_lock)
            Run();
    }

    /// <summary>Takes steps until nothing changes, and arranges for the event loop to take the next one.</summary>
    private void Run()
    {
        while (Step() is var awaited && _all.Count > 0)
        {
            _channel.RequestDoorbell(awaited.Reasons);
            _channel.SetAlarm(_nextDeadline);
            _channel.Completions.Pump();
            if (_completions.IsEmpty && !awaited.HaveMoved(_channel) && !_channel.IsClosed)
                break;
        }

        bool isInUse = _all.Count > 0;
        if (isInUse && !_holdsChannel)
            _channel.Hold();
        else if (!isInUse && _holdsChannel)
            _channel.Release();
        _holdsChannel = isInUse;
        if (_hasThreadsToWake)
            _channel.Threads.WakeAll();
        _hasThreadsToWake = false;
    }

    /// <summary>
    /// The ring positions that queued sends wait on, besides their own completions. The wait ends when either moves.
    /// </summary>
    private readonly record struct AwaitedPositions(uint? SubmissionHead, uint? CompletionHead)
    {
        public WakeReasons Reasons => (SubmissionHead is null ? WakeReasons.None : WakeReasons.Space)
            | (CompletionHead is null ? TagTable.SendQueueReason : WakeReasons.AnyCompletion);

        public bool HaveMoved(Channel channel) =>
            (SubmissionHead is uint submissions && submissions != channel.Submissions.Head)
            || (CompletionHead is uint completions && completions != channel.Completions.Head);
    }
}
