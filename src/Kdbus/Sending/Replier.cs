using Kdbus.Memory;

namespace Kdbus.Sending;

/// <summary>
/// Sends replies: posted where the protocol allows, and otherwise waited for. Either way a refusal is reported and not
/// thrown, since it is the caller who decides whether a reply is still wanted, and a caller must not stop a service.
/// </summary>
internal sealed class Replier(Sender sender, Lanes.LaneSender lanes, Action<BusException> report)
{
    public void Reply(Lease call, in Payload payload, in SendOptions options)
    {
        if (TryPost(call, payload, options, out Envelope envelope))
            return;
        try
        {
            sender.Send(envelope, new Outgoing(payload), CancellationToken.None);
        }
        catch (BusException refusal)
        {
            report(refusal);
        }
    }

    public ValueTask ReplyAsync(Lease call, in Payload payload, in SendOptions options) =>
        TryPost(call, payload, options, out Envelope envelope) ? default : SendAsync(envelope, new StoredOutgoing(payload));

    private bool TryPost(Lease call, in Payload payload, in SendOptions options, out Envelope envelope)
    {
        PayloadType? type = options.PayloadType ?? (call.Header.PayloadType == PayloadType.DBus ? PayloadType.DBus : null);
        envelope = sender.Address(call.Header.Source, options with { ReplyCookie = call.Header.Cookie, PayloadType = type });

        if (lanes.TryReply(ref envelope, payload))
            return true;
        MessageSize size = MessageWriter.Measure(envelope, payload);
        if (size.Refusal != Refusal.None)
            throw new BusException(envelope.Action, size.Refusal);
        bool needsVerdict = call.ReplyNeedsAttestation || size.DescriptorCount > 0 || options.WaitForRoom;
        return !needsVerdict && sender.TryPost(envelope, payload);
    }

    private async ValueTask SendAsync(Envelope envelope, StoredOutgoing outgoing)
    {
        try
        {
            await sender.SendAsync(envelope, outgoing, CancellationToken.None).ConfigureAwait(false);
        }
        catch (BusException refusal)
        {
            report(refusal);
        }
    }
}
