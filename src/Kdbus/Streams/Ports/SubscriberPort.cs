using System.Runtime.CompilerServices;
using Kdbus.Events;
using Kdbus.Polling;
using Kdbus.Streams.Links;
using Kdbus.Streams.Queues;
using Kdbus.Transport;

namespace Kdbus.Streams.Ports;

/// <summary>A sample that the program has received and not yet disposed.</summary>
internal readonly record struct HeldSample(ulong Use, IncomingLink Link, ulong Number, Mapping Payload);

/// <summary>
/// A subscriber: its links, and the samples that it holds. It gets a new link when the publisher restarts or moves to a new
/// arena, and reads what is left on the older ones first.
/// </summary>
internal sealed class SubscriberPort : Port
{
    // Each link keeps a whole arena alive. The samples of older ones count as lost.
    private const int MaxLinks = 4;

    // A loop that the poller runs returns to it after this many samples, so that the other waits get their turn.
    private const int SamplesPerTurn = 16;

    // A thread polls for longer by the time that a publisher takes to write a sample like the last.
    private const ulong BytesPerNanosecond = 16;
    private const ulong MaxWritingNanoseconds = 500_000;

    private readonly QueueTerms _terms;
    private readonly List<IncomingLink> _links = [];
    private readonly HeldSample[] _held = new HeldSample[StreamShape.HeldSamples];
    private ulong _lastLength;
    private volatile IncomingLink? _oldest;
    private ulong _lostOnFormerLinks;
    private ulong _lostInBroker;
    private ulong _lastUse;
    private uint _awaitedCount;

    private SubscriberPort(Channel channel, PortId id, string name, QueueTerms terms)
        : base(channel, id, $"receive from stream {name}") => _terms = terms;

    public ulong Lost
    {
        get
        {
            TryCatchUp();
            lock (Lock)
            {
                ulong lost = _lostOnFormerLinks + _lostInBroker;
                foreach (IncomingLink link in _links)
                    lost += link.Queue.Lost;
                return lost;
            }
        }
    }

    public IncomingLink? LiveLink
    {
        get
        {
            TryCatchUp();
            lock (Lock)
                return _links is [.., { Queue.IsFinished: false } live] ? live : null;
        }
    }

    protected override LinkWakeUps? AwaitedLink => _oldest?.WakeUps;

    protected override long Wanted => _terms.Depth;

    public static async ValueTask<SubscriberPort> OpenAsync(Channel channel, string name, QueueTerms terms, bool blocking)
    {
        string action = $"subscribe to stream {name}";
        StreamCommand command = StreamCommands.For(channel, name, action) with { Terms = terms };
        (Outcome outcome, command) =
            await StreamCommands.RunAsync(channel, Operation.SubscribeToStream, command, blocking).ConfigureAwait(false);
        if (outcome.Refusal != Refusal.None)
            throw StreamCommands.Failure(channel, action, outcome.Refusal, command.Limit, terms.Depth);
        var port = new SubscriberPort(channel, command.Port, name, terms);
        port.StartFollowing();
        return port;
    }

    public override bool IsMet() =>
        (_oldest?.Queue is QueueReader queue && (queue.HasSample || queue.IsFinished)) || News.HasNews;

    public bool TryReceive(out SlotTicket ticket)
    {
        ticket = default;
        return TryCatchUp() && TryTake(out ticket);
    }

    public bool TryReceive(ulong deadline, CancellationToken cancellation, out SlotTicket ticket)
    {
        ticket = default;
        while (true)
        {
            cancellation.ThrowIfCancellationRequested();
            if (TryCatchUp(deadline, cancellation) && TryTake(out ticket))
                return true;
            if (Deadline.HasPassed(deadline))
                return false;
            Channel.Threads.Wait(this, deadline, cancellation, Math.Min(_lastLength / BytesPerNanosecond, MaxWritingNanoseconds));
        }
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<T> ReceiveAsync<T>(Func<SubscriberPort, SlotTicket, T> wrap, CancellationToken cancellation)
    {
        for (bool endsTurn = ++_awaitedCount % SamplesPerTurn == 0 && PollingRun.IsOnThisThread; ; endsTurn = false)
        {
            cancellation.ThrowIfCancellationRequested();
            if (News.HasNews)
                await News.CatchUpAsync(blocking: false, Clock.Never, cancellation).ConfigureAwait(false);
            if (!endsTurn && TryTake(out SlotTicket ticket))
                return wrap(this, ticket);
            await Channel.Tasks.PollAsync(this, cancellation).ConfigureAwait(false);
        }
    }

    /// <summary>Returns a sample, unless it was disposed, or the publisher may have reused its buffer.</summary>
    public ref readonly HeldSample SampleOf(SlotTicket ticket)
    {
        ref readonly HeldSample sample = ref _held[ticket.Slot];
        if (sample.Use != ticket.Use || IsDisposed)
            ThrowSampleDisposed();
        if (HasEnded || Channel.IsCutOff)
            ThrowSubscriptionEnded();
        return ref sample;
    }

    /// <summary>Gives a sample back, if it is still held.</summary>
    public void Release(SlotTicket ticket)
    {
        lock (Lock)
        {
            ref HeldSample sample = ref _held[ticket.Slot];
            if (sample.Use != ticket.Use)
                return;
            sample.Link.Release(ticket.Slot);
            sample = default;
        }
    }

    public override SafeFileHandle? Apply(in StreamCommand state, SafeFileHandle[] files)
    {
        IncomingLink? added = state.Link == 0 ? null : IncomingLink.Open(Channel, state, files, Action);
        lock (Lock)
        {
            if (HasEnded)
            {
                added?.Dispose();
                return null;
            }
            _lostInBroker = state.Lost;
            if (added is not null)
                _links.Add(added);
            foreach (IncomingLink link in _links.ToArray())
            {
                if (link.Number != state.LiveLink)
                    link.Queue.Finish();
                if (link.Number <= state.RevokedLink || link.Queue is { IsFinished: true, Count: 0 })
                    Drop(link);
            }
            if (_links.Count > MaxLinks)
                Drop(_links[0]);
            _oldest = _links.FirstOrDefault();
        }
        return null;
    }

    protected override void OnEnded()
    {
        while (_links is [IncomingLink link, ..])
            Drop(link);
    }

    private static void ThrowSampleDisposed() =>
        throw new ObjectDisposedException(null, "The sample, its subscriber or its connection has been disposed.");

    private void ThrowSubscriptionEnded()
    {
        ThrowIfEnded();
        throw Channel.Failure(Action, Refusal.Disconnected);
    }

    /// <summary>Takes the oldest sample. The caller has caught up with the broker.</summary>
    private bool TryTake(out SlotTicket ticket)
    {
        lock (Lock)
        {
            ThrowIfEnded();
            int slot = FindFreeSlot();
            while (_oldest is IncomingLink link)
            {
                TakeOutcome outcome = link.TryTake(slot, out ulong number, out Mapping payload);
                if (outcome == TakeOutcome.Taken && !IsOutdated(link))
                {
                    _held[slot] = new HeldSample(++_lastUse, link, number, payload);
                    (ticket, _lastLength) = (new SlotTicket(slot, _lastUse), (ulong)payload.Length);
                    return true;
                }
                if (outcome == TakeOutcome.Empty && !link.Queue.IsFinished)
                    break;
                PassOver(link, slot, outcome);
            }
        }
        ticket = default;
        return false;
    }

    private int FindFreeSlot()
    {
        for (int slot = 0; slot < _held.Length; slot++)
        {
            if (_held[slot].Use == 0)
                return slot;
        }
        throw new InvalidOperationException(
            $"Cannot {Action}: {StreamShape.HeldSamples} samples are held, which is the limit. Dispose one first.");
    }

    /// <summary>Whether a sample that was just taken from an older link would have been dropped from a single queue.</summary>
    private bool IsOutdated(IncomingLink source)
    {
        if (_links.Count == 1 || _terms.Overflow != OverflowRule.DropOldest)
            return false;
        int newer = 0;
        foreach (IncomingLink link in _links)
            newer += link.Queue.Count;
        return newer >= source.Terms.Depth;
    }

    private void PassOver(IncomingLink link, int slot, TakeOutcome outcome)
    {
        if (outcome == TakeOutcome.Taken)
        {
            link.Release(slot);
            _lostOnFormerLinks++;
            return;
        }
        Drop(link);
        WakeWaiters();
        if (outcome == TakeOutcome.Corrupt)
            throw new BusException(Action, Refusal.CorruptStream);
    }

    private void Drop(IncomingLink link)
    {
        _links.Remove(link);
        _oldest = _links.FirstOrDefault();
        _lostOnFormerLinks += link.Queue.NotTaken;
        link.Dispose();
    }
}
