namespace Kdbus.Core;

/// <summary>What a broadcast of the driver is about. It goes only to those who may see that.</summary>
internal readonly record struct Subject(byte[]? Name = null, Connection? Peer = null);

/// <summary>
/// Routes the D-Bus messages of the bus itself. They need no look-up and no leave to be sent, but their receivers' policy,
/// quota and monitors apply as to any other.
/// </summary>
internal sealed class DriverRouter(Bus bus)
{
    /// <summary>The receiver may have left already, and then only monitors see the message.</summary>
    public void Send(Envelope message, Connection receiver, ISender driver)
    {
        if (message.Header.IsReply && !receiver.IsSocketPeer)
        {
            bus.Router.Send(message, driver, waitsForReply: false);
            return;
        }

        (message.Receiver, message.IsRequestedReply) = (receiver, message.Header.IsReply);
        if (Access.MayPass(new Passage(message, receiver)) && (receiver.IsConnected || receiver.IsDBusMonitor))
        {
            SenderFacts.Collect(message, receiver.ReceiveMetadata, driver);
            bus.Onlookers.ShowAdmitted(message);
            receiver.Inbox.DeliverOrCount(message);
        }

        // As on dbus-daemon, what the bus says to one peer is for monitors but not for eavesdroppers.
        bus.Onlookers.ShowSent(message, receiver, wasDelivered: false);
    }

    /// <summary>Goes by D-Bus rules alone: kdbus matches and monitors get the bus's notifications instead.</summary>
    public void Broadcast(Envelope message, Subject subject)
    {
        ReceiverSet receivers = bus.Receivers;
        bus.DBusMatches.OfPeers.Find(message.DBus!, message.Sender!, null, receivers);
        foreach (Connection receiver in receivers.Members)
        {
            bool isVisible = subject.Name is not null
                ? Access.MaySee(receiver, null, subject.Name)
                : subject.Peer is null || Access.MayKnowOf(receiver, subject.Peer);
            if (isVisible && Access.MayPass(new Passage(message, receiver)))
                receiver.Inbox.DeliverOrCount(message);
        }
        receivers.Clear();
        bus.Onlookers.ShowSent(message, null, wasDelivered: true);
    }
}
