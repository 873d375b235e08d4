using System.Collections.Concurrent;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// Carries any number of sends of one connection to their ends, in the order in which they were made. No thread belongs to it:
/// whoever brings news takes it a step further, as a rule the sender and then the event loop.
/// <para>
/// Several sends may be in the ring at once. When the broker holds one up, it begins a new epoch and hands back the rest,
/// which are then repeated in order. A send that waits for its receiver holds up only its <see cref="Route"/>.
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

    // How many sends may be in flight. It starts anew with each epoch, so that few are written in vain.
    private int _window;
    private ulong _nextDeadline = Clock.Never;
    private bool _hasThreadsToWake;
    private bool _holdsChannel;

    // As of the last step, for those who do not hold the lock.
    private volatile Load _load;

    public SendQueue(Channel channel, SendAttempts attempts)
    {
        (_channel, _attempts) = (channel, attempts);
        _window = LargestWindow;
        channel.Tasks.Job = Advance;
    }

    private enum Load
    {
        Empty,

        /// <summary>It has only calls that have been delivered.</summary>
        Clear,

        /// <summary>Some of its sends wait for a peer, and none only for the broker.</summary>
        AtRest,
        Moving,
    }

    /// <summary>An older broker would run the sends behind one that it holds up.</summary>
    private int LargestWindow => _channel.Has(BrokerFeatures.OrderedSends) ? MaxInFlight : 1;

    /// <summary>Whether all that was sent has been delivered or refused, so that a send can go round the queue.</summary>
    public bool IsClear() => _load <= Load.Clear || Refresh() <= Load.Clear;

    /// <summary>The same, but for the sends that wait for a peer.</summary>
    public bool IsAtRest() => _load <= Load.AtRest || Refresh() <= Load.AtRest;

    public ValueTask<Outcome> SendAsync(
        in Envelope envelope, in StoredOutgoing outgoing, in SendProgress progress, CancellationToken cancellation) =>
        Start(envelope, outgoing, progress, isBlocking: false, cancellation).Task;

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

    /// <summary>Runs inside the pump, which must not wait for our lock.</summary>
    public void OnCompletion(QueuedSend send, in Outcome outcome) => _completions.Enqueue((send, outcome));

    public void OnCancelled(QueuedSend send)
    {
        lock (_lock)
        {
            // It may have been reused since.
            if (send is { Stage: not SendStage.Done, IsInterrupted: false, Cancellation.IsCancellationRequested: true })
                Interrupt(send);
            Run();
        }
    }

    /// <summary>Its sender has taken its result.</summary>
    public void Recycle(QueuedSend send)
    {
        lock (_lock)
        {
            // A completion may still come for either.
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
            (send.Envelope, send.Outgoing, send.Progress, send.Patience) = (envelope, outgoing, progress, default);
            (send.Cancellation, send.IsBlocking, send.IsInterrupted) = (cancellation, isBlocking, false);
            (send.Sequence, send.Route) = (++_lastSequence, _routes.Join(envelope));
            _all.AddLast(send.AllNode);
            SetDeadline(send, envelope.Deadline);
            Enqueue(send);

            // The verdict on a lone send is as a rule back sooner than another thread could be woken for it.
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

    /// <summary>No doorbell tells that a call has been delivered, so this looks.</summary>
    private Load Refresh()
    {
        if (_load == Load.Moving && _channel.Submissions.IsDrained)
            Advance();
        return _load;
    }

    private void Advance()
    {
        if (_load == Load.Empty)
            return;
        lock (_lock)
            Run();
    }

    /// <summary>Takes steps until there is no news, and sees to it that the event loop takes the next.</summary>
    private void Run()
    {
        while (Step() is var news && _all.Count > 0)
        {
            _channel.RequestDoorbell(news.Reasons);
            _channel.SetAlarm(_nextDeadline);
            _channel.Completions.Pump();
            if (_completions.IsEmpty && !news.HaveCome(_channel) && !_channel.IsClosed)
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

    /// <summary>What queued sends wait for beside their own completions: that one of these positions moves.</summary>
    private readonly record struct News(uint? SubmissionHead, uint? CompletionHead)
    {
        public WakeReasons Reasons => (SubmissionHead is null ? WakeReasons.None : WakeReasons.Space)
            | (CompletionHead is null ? TagTable.SendQueueReason : WakeReasons.AnyCompletion);

        public bool HaveCome(Channel channel) =>
            (SubmissionHead is uint submissions && submissions != channel.Submissions.Head)
            || (CompletionHead is uint completions && completions != channel.Completions.Head);
    }
}
