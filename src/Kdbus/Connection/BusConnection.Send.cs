using System.Runtime.CompilerServices;
using Kdbus.Envelopes;
using Kdbus.Lanes;
using Kdbus.Messages;
using Kdbus.Sending;
using Kdbus.Transport;

namespace Kdbus;

public sealed partial class BusConnection
{
    private long _failedReplies;

    /// <summary>
    /// Raised on the thread pool for each <see cref="Message.Reply"/> that the bus refused, say because it came too late.
    /// </summary>
    public event EventHandler<BusException>? ReplyFailed;

    /// <summary>How many replies the bus is known to have refused.</summary>
    public long FailedReplies
    {
        get
        {
            _channel.Completions.Pump();
            return Interlocked.Read(ref _failedReplies);
        }
    }

    internal Replier Replier { get; }

    /// <summary>Sends a message, and returns once it is in the receiver's queue.</summary>
    /// <returns>The cookie of the message.</returns>
    public ulong Send(
        Destination to, Payload payload, in SendOptions options = default, CancellationToken cancellationToken = default)
    {
        Envelope envelope = _sender.Address(to, options);
        _sender.Send(envelope, new Outgoing(payload), cancellationToken);
        return envelope.Header.Cookie;
    }

    /// <inheritdoc cref="Send"/>
    public ValueTask<ulong> SendAsync(
        Destination to, Payload payload, in SendOptions options = default, CancellationToken cancellationToken = default)
    {
        Envelope envelope = _sender.Address(to, options);
        return CookieAsync(_sender.SendAsync(envelope, payload, cancellationToken), envelope.Header.Cookie);
    }

    /// <summary>Sends a call and waits for its reply, which bypasses the queue.</summary>
    /// <returns>
    /// The reply, which the caller must dispose. One that came before a cancellation took effect is still returned.
    /// </returns>
    /// <exception cref="BusException">
    /// ETIMEDOUT: no reply in time. EPIPE: the callee went away. Or the call was refused.
    /// </exception>
    public Message Call(
        Destination to, Payload payload, in SendOptions options = default, CancellationToken cancellationToken = default)
    {
        Envelope envelope = _sender.Address(to, options, isSynchronous: true);
        return !cancellationToken.IsCancellationRequested && _sender.TryCallByLane(envelope, payload) is LaneCall call
            ? Blocking.Result(call.FinishAsync(blocking: true, cancellationToken))
            : _inbox.AdoptMessage(_sender.Send(envelope, new Outgoing(payload), cancellationToken));
    }

    /// <inheritdoc cref="Call"/>
    public ValueTask<Message> CallAsync(
        Destination to, Payload payload, in SendOptions options = default, CancellationToken cancellationToken = default)
    {
        Envelope envelope = _sender.Address(to, options, isSynchronous: true);
        return !cancellationToken.IsCancellationRequested && _sender.TryCallByLane(envelope, payload) is LaneCall call
            ? Lanes.Awaited.FinishAsync(call, cancellationToken)
            : _sender.CallAsync(envelope, payload, cancellationToken);
    }

    /// <summary>
    /// Sends one message for each payload, in order, with one round trip to the bus for many. It stops at the first refusal or
    /// when cancelled. <see cref="BusException.SentCount"/> says how far it got; after a cancellation, that exception is the
    /// inner one.
    /// </summary>
    /// <returns>The cookie of the first message; the others count up from it.</returns>
    public ulong SendBatch(
        Destination to, ReadOnlySpan<ReadOnlyMemory<byte>> payloads, in SendOptions options = default,
        CancellationToken cancellationToken = default)
    {
        Envelope envelope = _sender.Address(to, options, count: payloads.Length);
        if (!payloads.IsEmpty)
            _sender.Send(envelope, new Outgoing(payloads), cancellationToken);
        return envelope.Header.Cookie;
    }

    /// <inheritdoc cref="SendBatch"/>
    public ValueTask<ulong> SendBatchAsync(
        Destination to, ReadOnlyMemory<ReadOnlyMemory<byte>> payloads, in SendOptions options = default,
        CancellationToken cancellationToken = default)
    {
        Envelope envelope = _sender.Address(to, options, count: payloads.Length);
        return CookieAsync(
            payloads.IsEmpty ? default : _sender.SendAsync(envelope, payloads, cancellationToken),
            envelope.Header.Cookie);
    }

    /// <summary>Broadcasts a signal. A subscriber that has no room for it gets a higher <see cref="DroppedMessages"/>.</summary>
    /// <returns>The cookie of the message.</returns>
    public ulong Publish(Signal signal, Payload payload = default) => Send(Destination.Broadcast, payload, As(signal));

    /// <inheritdoc cref="Publish"/>
    public ValueTask<ulong> PublishAsync(
        Signal signal, Payload payload = default, CancellationToken cancellationToken = default) =>
        SendAsync(Destination.Broadcast, payload, As(signal), cancellationToken);

    void IReceivingConnection.Reply(Lease call, in Payload payload, in SendOptions options) =>
        Replier.Reply(call, payload, options);

    ValueTask IReceivingConnection.ReplyAsync(Lease call, in Payload payload, in SendOptions options) =>
        Replier.ReplyAsync(call, payload, options);

    private static SendOptions As(Signal signal) => new() { Signal = signal ?? throw new ArgumentNullException(nameof(signal)) };

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    private static async ValueTask<ulong> CookieAsync(ValueTask<Outcome> sending, ulong cookie)
    {
        await sending.ConfigureAwait(false);
        return cookie;
    }

    private void ReportFailedReply(BusException refusal)
    {
        Interlocked.Increment(ref _failedReplies);
        if (ReplyFailed is { } handlers)
            ThreadPool.UnsafeQueueUserWorkItem(_ => handlers(this, refusal), null);
    }
}
