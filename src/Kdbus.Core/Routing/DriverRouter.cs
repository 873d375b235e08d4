using Kdbus.Core.MatchRules;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Routing;

/// <summary>
/// The name or peer that a broadcast of the driver is about. Only connections that may see it get the broadcast.
/// </summary>
internal readonly record struct SignalSubject(byte[]? Name = null, Connection? Peer = null);

/// <summary>
/// Routes the D-Bus messages of the bus itself. They need no look-up and no permission to be sent, but their receivers' policy,
/// quota and monitors apply as to any other.
/// </summary>
internal sealed class DriverRouter(BusState bus, Router router, AccessPolicy access, DBusMatches rules, MonitorRouter monitors)
{
    /// <summary>
    /// Sends a message of the driver to one peer. If that peer has already left, only monitors see the message.
    /// </summary>
    public void Send(Envelope message, Connection receiver, ISender driver)
    {
        // Unless the caller sends one message at a time, its call to the driver has a reply window, which the router must close.
        if (message.Header.IsReply && !receiver.Semantics.SendsOneAtATime)
        {
            router.Send(message, driver, waitsForReply: false);
            return;
        }

        (message.Receiver, message.IsRequestedReply) = (receiver, message.Header.IsReply);
        if (access.MayPass(new Delivery(message, receiver)) && (receiver.IsConnected || rules.IsMonitor(receiver)))
        {
            SenderMetadata.Collect(message, receiver.Metadata.ReceiveMask, driver);
            monitors.CopyToKdbusMonitors(message);
            receiver.Inbox.DeliverOrDrop(message);
        }

        // As on dbus-daemon, monitors see a message from the bus to one peer, but eavesdroppers do not.
        monitors.CopyToDBusMonitors(message, receiver, wasDelivered: false);
    }

    /// <summary>
    /// Broadcasts a signal of the driver by D-Bus rules alone. kdbus matches and monitors get notifications instead.
    /// </summary>
    public void Broadcast(Envelope message, SignalSubject subject)
    {
        ReceiverSet receivers = bus.Receivers;
        rules.OfPeers.Find(message.DBus!, message.Sender!, null, receivers);
        foreach (Connection receiver in receivers.Members)
        {
            bool isVisible = subject.Name is not null
                ? AccessPolicy.MaySee(receiver, null, subject.Name)
                : subject.Peer is null || AccessPolicy.MayKnowOf(receiver, subject.Peer);
            if (isVisible && access.MayPass(new Delivery(message, receiver)))
                receiver.Inbox.DeliverOrDrop(message);
        }
        receivers.Clear();
        monitors.CopyToDBusMonitors(message, null, wasDelivered: true);
    }
}
