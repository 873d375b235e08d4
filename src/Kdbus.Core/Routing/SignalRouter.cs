using Kdbus.Core.Conversion;
using Kdbus.Core.Matches;
using Kdbus.Core.MatchRules;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.Routing;

/// <summary>Delivers signals to the connections that have a match for them. A receiver that has no room counts a drop.</summary>
internal sealed class SignalRouter(
    ReceiverSet receivers, AccessPolicy access, MatchTable matches, DBusMatches rules, MonitorRouter monitors)
{
    public SendResult Broadcast(Envelope message, ISender source)
    {
        matches.Signals.Find(message, receivers);
        if (rules.OfPeers.Count > 0 && message.FindDBusForm() is DBusMessage signal)
            rules.OfPeers.Find(signal, message.Sender!, null, receivers);
        return Deliver(message, source);
    }

    /// <summary>Delivers a signal that has a destination, if the destination has a match for it.</summary>
    public SendResult Offer(Envelope message, Connection receiver, ISender source)
    {
        if (matches.Accepts(receiver, message))
            receivers.Add(receiver);
        return Deliver(message, source);
    }

    private SendResult Deliver(Envelope message, ISender source)
    {
        List<Connection> chosen = receivers.Members;
        MetadataKinds wanted = MetadataKinds.None;
        int allowed = 0;
        for (int i = 0; i < chosen.Count; i++)
        {
            // The receiver has asked for the signal, so it is the receiver that must be allowed to talk to the sender.
            if (access.MayTalk(chosen[i], null, message.Sender!) && access.MayPass(new Delivery(message, chosen[i])))
                wanted |= SenderMetadata.WantedBy(chosen[allowed++] = chosen[i]);
        }

        SendResult result = SenderMetadata.Collect(message, wanted, source);
        if (result.Refusal == Refusal.None && !message.TryCapturePayload())
            result = Refusal.BadAddress;
        if (result.Refusal == Refusal.None)
        {
            monitors.CopyToKdbusMonitors(message);
            for (int i = 0; i < allowed; i++)
                chosen[i].Inbox.DeliverOrDrop(message);
        }
        receivers.Clear();
        return result;
    }
}
