namespace Kdbus.Core;

/// <summary>Gives copies of a message to those it is not meant for: monitors of both kinds, and D-Bus eavesdroppers.</summary>
internal sealed class Onlookers(Bus bus)
{
    public MetadataKinds WantedMetadata
    {
        get
        {
            MetadataKinds wanted = MetadataKinds.None;
            foreach (Connection monitor in bus.Monitors)
                wanted |= monitor.ReceiveMetadata;
            return wanted;
        }
    }

    /// <summary>A kdbus monitor sees what was admitted, before it is delivered.</summary>
    public void ShowAdmitted(Envelope message)
    {
        foreach (Connection monitor in bus.Monitors)
            monitor.Inbox.DeliverOrCount(message);
    }

    /// <summary>A D-Bus monitor sees every D-Bus message that was sent, and an eavesdropper those that were delivered.</summary>
    public void ShowSent(Envelope message, Connection? addressee, bool wasDelivered)
    {
        if (message.DBus is null || !bus.DBusMatches.HasOnlookers)
            return;

        ReceiverSet onlookers = bus.Receivers;
        if (addressee is not null)
            onlookers.Exclude(addressee);
        bus.DBusMatches.OfMonitors.Find(message.DBus, message.Sender!, addressee, onlookers);
        if (wasDelivered && addressee is not null && bus.DBusMatches.OfPeers.EavesdropCount > 0)
            bus.DBusMatches.OfPeers.Find(message.DBus, message.Sender!, addressee, onlookers);
        foreach (Connection onlooker in onlookers.Members)
        {
            if (onlooker.IsDBusMonitor || bus.Rules?.Check(new Passage(message, onlooker, IsEavesdropping: true)) is null)
                onlooker.Inbox.DeliverOrCount(message);
        }
        onlookers.Clear();
    }
}
