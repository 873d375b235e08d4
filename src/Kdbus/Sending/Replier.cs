using Kdbus.Envelopes;
using Kdbus.Lanes;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// Sends replies. A reply is posted without waiting where the protocol allows that, and is otherwise waited for. Either way a
/// refusal is reported and not thrown: the caller decides whether a reply is still wanted, and must not be able to stop a service
/// that way. A caller that would otherwise go on waiting is told that no reply will come.
/// </summary>
internal sealed class Replier(Channel channel, Sender sender, LaneSender lanes, Action<BusException> report)
{
    public void Reply(Lease call, in Payload payload, in SendOptions options)
    {
        Envelope envelope = Address(call, options);
        if (sender.MayReplyDirectly && TrySendAtOnce(envelope, payload, call.ReplyNeedsAttestation))
            return;
        try
        {
            sender.Send(envelope, new Outgoing(payload), CancellationToken.None);
        }
        catch (BusException refusal)
        {
            if (Report(refusal, envelope) is Envelope rejection)
                Reject(rejection);
        }
    }

    public ValueTask ReplyAsync(Lease call, in Payload payload, in SendOptions options) =>
        ReplyAsync(Address(call, options), payload, call.ReplyNeedsAttestation);

    public ValueTask ReplyAsync(in Envelope envelope, in Payload payload, bool needsAttestation = false) =>
        sender.MayReplyDirectly && TrySendAtOnce(envelope, payload, needsAttestation)
            ? default
            : FinishAsync(envelope, sender.SendAsync(envelope, payload, CancellationToken.None));

    /// <summary>Tells the caller, if there is one, that a message which we had taken has been dropped unread.</summary>
    public void Drop(Lease message, bool waits)
    {
        // An older broker would deliver this as a reply, which only a call on a lane understands.
        if (message.Header is not { IsCall: true, Cookie: not 0 } call
            || (message.Lane is null && !channel.Has(BrokerFeatures.RejectedCalls)))
        {
            return;
        }

        // A rejection names its call by the cookie alone, and must not end the retry of one that was given up.
        if (message.Lane is not null && lanes.IsSuperseded(call.Source, call.Cookie))
            return;
        Envelope rejection = RejectionOf(call.Source, call.Cookie, Rejection.Dropped);
        if (waits)
            Reject(rejection);
        else
            _ = RejectAsync(rejection);
    }

    /// <summary>
    /// Whether a reply can be posted without waiting for its outcome. A malformed one cannot, since the broker would refuse it
    /// before it had found the call to fail.
    /// </summary>
    private static bool CanBePosted(in Envelope envelope, in Payload payload, bool needsAttestation) =>
        !needsAttestation && envelope is { WaitsForRoom: false, BloomItem: null, Rejection: Rejection.None }
        && envelope.Header.PayloadType != PayloadType.Notification
        && MessageWriter.Measure(envelope, payload) is { Refusal: Refusal.None, DescriptorCount: 0 };

    private Envelope Address(Lease call, in SendOptions options)
    {
        PayloadType? type = options.PayloadType ?? (call.Header.PayloadType == PayloadType.DBus ? PayloadType.DBus : null);
        return sender.Address(call.Header.Source, options with { ReplyCookie = call.Header.Cookie, PayloadType = type });
    }

    /// <summary>
    /// Builds a rejection. It reuses the call's cookie as its own, so that it leaves no gap in the cookies of real messages.
    /// </summary>
    private Envelope RejectionOf(ConnectionId caller, ulong cookie, Rejection reason)
    {
        PayloadType type = reason == Rejection.Dropped ? LaneLayout.DroppedCall : PayloadType.Raw;
        var options = new SendOptions { Cookie = cookie, ReplyCookie = cookie, PayloadType = type };
        return sender.Address(caller, options) with { Rejection = reason };
    }

    private bool TrySendAtOnce(in Envelope envelope, in Payload payload, bool needsAttestation) =>
        lanes.TryReply(envelope, payload)
        || (CanBePosted(envelope, payload, needsAttestation) && sender.TryPost(envelope, payload));

    /// <summary>Reports a refused reply. Returns the rejection to send to the caller, if one is needed.</summary>
    private Envelope? Report(BusException refusal, in Envelope reply)
    {
        report(refusal);
        return !refusal.IsCallOver && channel.Has(BrokerFeatures.RejectedCalls)
            ? RejectionOf(reply.Header.Destination, reply.Header.DeadlineOrReplyCookie, Rejection.ReplyNotSent)
            : null;
    }

    private void Reject(in Envelope rejection)
    {
        try
        {
            sender.Send(rejection, new Outgoing(default(Payload)), CancellationToken.None);
        }
        catch (BusException)
        {
            // The call has ended in another way.
        }
    }

    private async Task RejectAsync(Envelope rejection)
    {
        try
        {
            await sender.SendAsync(rejection, default(Payload), CancellationToken.None).ConfigureAwait(false);
        }
        catch (Exception failure) when (failure is BusException or ObjectDisposedException)
        {
            // The call has ended in another way.
        }
    }

    private async ValueTask FinishAsync(Envelope envelope, ValueTask<Outcome> sending)
    {
        try
        {
            await sending.ConfigureAwait(false);
        }
        catch (BusException refusal)
        {
            if (Report(refusal, envelope) is Envelope rejection)
                await RejectAsync(rejection).ConfigureAwait(false);
        }
    }
}
