using Kdbus.Events;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>
/// Fetches what the broker has changed about a port. It works in rounds, each of which brings all that had changed when it began.
/// Whoever needs the news takes the next step of the round, and waits for the broker under no lock, so each can give up alone.
/// </summary>
internal sealed class NewsFetcher(Port port, Channel channel, PortId id) : IDisposable
{
    private const long NeverFetched = -1;

    private readonly Lock _lock = new();
    private readonly int _counterOffset = id.CounterOffset;
    private long _seenChanges = NeverFetched;
    private long _changesOfRound;
    private long _roundsDone;
    private int _fetchesLeft;
    private BrokerQuestion? _question;

    public bool HasNews => Changes != Volatile.Read(ref _seenChanges) || channel.IsClosed || port.HasEnded;

    private long Changes => Volatile.Read(ref channel.Memory.Mapping.At<uint>(_counterOffset));

    /// <summary>
    /// Applies all that the broker had changed before this call, or finds that the port has ended. Returns false if the broker
    /// counts as stopped and the deadline has passed. Throws if it is silent for longer than <see cref="Port.Patience"/>.
    /// </summary>
    public async ValueTask<bool> CatchUpAsync(bool blocking, ulong deadline, CancellationToken cancellation)
    {
        var step = new NextStep(this, RoundWithAllNews());
        while (!TryFinish(step.Round))
        {
            cancellation.ThrowIfCancellationRequested();
            ulong limit = Deadline.After(port.Patience), until = Math.Min(deadline, limit);
            if (Deadline.HasPassed(deadline) && !HasTimeLeft(out until))
                return false;
            await channel.WaitAsync(step, blocking, until, cancellation).ConfigureAwait(false);
            if (Deadline.HasPassed(limit) && !Deadline.HasPassed(deadline) && !step.IsMet())
            {
                throw new BusException(
                    port.Action, Errno.ETIMEDOUT, "the broker has announced a change of the stream, and does not answer");
            }
        }
        return true;
    }

    /// <summary>Fetches all news until the port ends, also while the program does not use it.</summary>
    public async Task FollowAsync()
    {
        for (var step = new NextStep(this, long.MaxValue); !port.HasEnded; TryFinish(RoundWithAllNews()))
            await channel.Tasks.WaitAsync(step, CancellationToken.None).ConfigureAwait(false);
        Dispose();
    }

    public void Dispose()
    {
        lock (_lock)
            DropQuestion();
    }

    private long RoundWithAllNews()
    {
        lock (_lock)
            return _roundsDone + (!HasNews ? 0 : _question is not null && _changesOfRound != Changes ? 2 : 1);
    }

    private bool CanStep(long round)
    {
        if (!HasNews)
            return Volatile.Read(ref _roundsDone) >= round;
        lock (_lock)
            return _roundsDone >= round || port.HasEnded || (_question?.IsOver ?? HasNews);
    }

    private bool HasTimeLeft(out ulong until)
    {
        until = 0;
        lock (_lock)
            return _question?.HasTimeLeft(out until) ?? true;
    }

    /// <summary>Goes as far as it can without waiting.</summary>
    private bool TryFinish(long round)
    {
        lock (_lock)
        {
            try
            {
                while (_roundsDone < round && HasNews && !port.HasEnded)
                {
                    if (_question is null)
                        (_changesOfRound, _fetchesLeft, _question) = (Changes, int.MaxValue, new(channel, id, null));
                    if (!_question.IsOver)
                        return false;
                    ApplyAnswer(_question);
                }
            }
            catch (ObjectDisposedException) when (channel.IsDisposed)
            {
                port.Fail(Refusal.Disconnected, limit: 0);
            }
            catch (BusException error)
            {
                // This process lacks memory or descriptors.
                port.Fail(() => error);
            }
            return true;
        }
    }

    private void ApplyAnswer(BrokerQuestion question)
    {
        Outcome outcome = question.TakeAnswer(out StreamCommand state);
        DropQuestion();
        if (outcome.Refusal != Refusal.None)
        {
            port.Fail(outcome.Refusal, state.Limit);
            return;
        }
        SafeFileHandle? nextArena = question.IsMove ? null : port.Apply(state, outcome.Handles ?? []);

        // Links that come later raise the counter again, so a busy peer cannot keep a round going.
        _fetchesLeft = question.IsMove || nextArena is not null ? int.MaxValue : Math.Min(_fetchesLeft - 1, state.PendingLinks);
        if (_fetchesLeft > 0)
        {
            _question = new BrokerQuestion(channel, id, nextArena);
            return;
        }
        port.OnFetched();
        _roundsDone++;
        Volatile.Write(ref _seenChanges, _changesOfRound);
        port.WakeWaiters();
    }

    private void DropQuestion()
    {
        _question?.Dispose();
        _question = null;
    }

    /// <summary>Is met when a round is done, or when the next step towards it can be taken.</summary>
    private sealed class NextStep(NewsFetcher fetcher, long round) : IWakeCondition
    {
        public long Round => round;

        // Another thread may replace the question, and with it the completion that matters.
        public WakeReasons Reasons => fetcher.HasNews ? WakeReasons.All : PortId.WakeReason;

        public bool IsMet() => fetcher.CanStep(round);
    }
}
