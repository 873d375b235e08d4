using Kdbus.Envelopes;
using Kdbus.Events;
using Kdbus.Lanes;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// Chooses the path of each send. Awaited sends go through the <see cref="SendQueue"/>, unless a lane takes them at once. A
/// blocking send makes its own attempts, without copying its payload, unless it has to keep its place behind awaited ones.
/// </summary>
internal sealed class Sender
{
    // With fewer free tags than this, blocking calls also go through the queue, which limits the tags of each destination.
    private const int MinTagsForDirectSend = 128;

    private readonly Channel _channel;
    private readonly BloomParameters _bloom;
    private readonly LaneSender _lanes;
    private readonly SendAttempts _attempts;
    private readonly SendQueue _queue;
    private ulong _lastCookie;

    public Sender(Channel channel, BloomParameters bloom, LaneSet lanes)
    {
        (_channel, _bloom, _lanes, _attempts) = (channel, bloom, lanes.Sender, new SendAttempts(channel, lanes));
        _queue = new SendQueue(channel, _attempts, outcome => lanes.Pool.AdoptMessage(outcome));
    }

    /// <summary>Whether a reply that is sent now overtakes no earlier send, other than those that wait for a peer.</summary>
    public bool MayReplyDirectly => _queue.WaitsOnlyForPeers();

    public Envelope Address(in Destination to, in SendOptions options, bool isSynchronous = false, int count = 1)
    {
        ulong cookie = options.Cookie != 0 ? options.Cookie : Interlocked.Add(ref _lastCookie, (ulong)count) - (ulong)count + 1;
        return new Envelope(to, options, cookie, isSynchronous, _bloom);
    }

    /// <summary>Sends a call on a lane. Returns null if no lane can take it now, and then nothing was sent.</summary>
    public LaneCall? TryCallByLane(in Envelope envelope, in Payload payload) =>
        _queue.IsClear() ? _lanes.TryCall(envelope, payload) : null;

    /// <summary>Submits a reply that nobody waits for. False if that cannot be done at once.</summary>
    public bool TryPost(in Envelope envelope, in Payload payload)
    {
        SendProgress progress = _attempts.Begin(envelope, new Outgoing(payload)) with { Attest = false };
        return _attempts.Submit(envelope, new Outgoing(payload), ref progress, target: null).Count > 0;
    }

    public Outcome Send(in Envelope envelope, in Outgoing payloads, CancellationToken cancellation)
    {
        SendProgress progress = _attempts.Begin(envelope, payloads);
        bool isClear = _queue.IsClear();
        if (isClear && !cancellation.IsCancellationRequested
            && _attempts.TryFinishByLane(envelope, payloads, ref progress, maySpin: true))
        {
            return default;
        }

        using var large = LargePayloads.For(envelope, payloads);
        Outgoing outgoing = payloads with { Large = large };
        return isClear && (!envelope.MayWait || _channel.Completions.Tags.FreeForWaits >= MinTagsForDirectSend)
            ? SendDirectly(envelope, outgoing, progress, cancellation)
            : _queue.Send(envelope, new StoredOutgoing(outgoing, default), progress, cancellation);
    }

    public ValueTask<Outcome> SendAsync(in Envelope envelope, in Payload payload, CancellationToken cancellation) =>
        SendAsync(envelope, new Outgoing(payload), default, cancellation);

    public ValueTask<Outcome> SendAsync(
        in Envelope envelope, ReadOnlyMemory<ReadOnlyMemory<byte>> batch, CancellationToken cancellation) =>
        SendAsync(envelope, new Outgoing(batch.Span), batch, cancellation);

    /// <summary>Sends a call through the broker.</summary>
    public ValueTask<Message> CallAsync(in Envelope envelope, in Payload payload, CancellationToken cancellation)
    {
        var outgoing = new Outgoing(payload);
        StoredOutgoing stored;
        try
        {
            stored = new StoredOutgoing(outgoing with { Large = LargePayloads.For(envelope, outgoing) }, default);
        }
        catch (Exception failure) when (failure is IOException or ObjectDisposedException)
        {
            return ValueTask.FromException<Message>(failure);
        }
        return _queue.CallAsync(envelope, stored, _attempts.Begin(envelope, outgoing), cancellation);
    }

    private ValueTask<Outcome> SendAsync(
        in Envelope envelope, in Outgoing payloads, ReadOnlyMemory<ReadOnlyMemory<byte>> batch, CancellationToken cancellation)
    {
        SendProgress progress = _attempts.Begin(envelope, payloads);
        StoredOutgoing stored;
        try
        {
            if (_queue.IsClear() && !cancellation.IsCancellationRequested
                && _attempts.TryFinishByLane(envelope, payloads, ref progress, maySpin: false))
            {
                return default;
            }
            stored = new StoredOutgoing(payloads with { Large = LargePayloads.For(envelope, payloads) }, batch);
        }
        catch (Exception failure) when (failure is IOException or ObjectDisposedException)
        {
            return ValueTask.FromException<Outcome>(failure);
        }
        return _queue.SendAsync(envelope, stored, progress, cancellation);
    }

    private Outcome SendDirectly(
        in Envelope envelope, in Outgoing outgoing, SendProgress progress, CancellationToken cancellation)
    {
        using PendingOperation operation = _channel.Commands.Rent(mayWait: envelope.MayWait);
        while (true)
        {
            Outcome outcome = Attempt(envelope, outgoing, ref progress, operation, cancellation);
            if (_attempts.IsFinal(envelope, outcome, ref progress))
            {
                return outcome.Refusal == Refusal.None
                    ? outcome
                    : throw _attempts.Failure(envelope, outcome, progress, cancellation);
            }
            if (!cancellation.IsCancellationRequested
                && _attempts.TryFinishByLane(envelope, outgoing, ref progress, maySpin: true))
            {
                return default;
            }
        }
    }

    private Outcome Attempt(
        in Envelope envelope, in Outgoing outgoing, ref SendProgress progress, PendingOperation operation,
        CancellationToken cancellation)
    {
        while (!cancellation.IsCancellationRequested)
        {
            Submitted submitted = default;
            operation.PrepareForSend();
            try
            {
                submitted = _attempts.Submit(envelope, outgoing, ref progress, operation);
            }
            finally
            {
                operation.NoteSent(submitted.Count > 0 ? submitted.Ticket : null);
            }
            if (submitted.Count > 0)
                return Blocking.Result(operation.FinishAsync(blocking: true, envelope.Deadline, cancellation));
            if (submitted.Refusal != Refusal.None)
                return Outcome.Of(SendLimits.Find(envelope, outgoing[progress.Sent]).For(submitted.Refusal));
            if (Deadline.HasPassed(envelope.Deadline))
                break;
            _channel.Threads.Wait(submitted.Space, envelope.Deadline, cancellation);
        }
        return Outcome.Of(Refusal.Canceled);
    }
}
