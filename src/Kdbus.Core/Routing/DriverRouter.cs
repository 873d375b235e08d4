using Kdbus.Core.MatchRules;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Routing;

/// <summary>What a broadcast of the driver is about. It goes only to those who may see that.</summary>
internal readonly record struct SignalSubject(byte[]? Name = null, Connection? Peer = null);

/// <summary>
/// Routes the D-Bus messages of the bus itself. They need no look-up and no permission to be sent, but their receivers' policy,
/// quota and monitors apply as to any other.
/// </summary>
internal sealed class DriverRouter(BusState bus, Router router, AccessPolicy access, DBusMatches rules, MonitorRouter monitors)
{
    /// <summary>The receiver may have left already, and then only monitors see the message.</summary>
    public void Send(Envelope message, Connection receiver, ISender driver)
    {
        // The call of any other peer has a window, which the reply must close.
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
            receiver.Inbox.DeliverOrCount(message);
        }

        // As on dbus-daemon, what the bus says to one peer is for monitors but not for eavesdroppers.
        monitors.CopyToDBusMonitors(message, receiver, wasDelivered: false);
    }

    /// <summary>Goes by D-Bus rules alone: kdbus matches and monitors get the bus's notifications instead.</summary>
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
                receiver.Inbox.DeliverOrCount(message);
        }
        receivers.Clear();
        monitors.CopyToDBusMonitors(message, null, wasDelivered: true);
    }
}
