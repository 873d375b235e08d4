using Kdbus.Core.MatchRules;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Notifications;

/// <summary>Copies a message to those who watch the bus: kdbus monitors, D-Bus monitors and D-Bus eavesdroppers.</summary>
internal sealed class MonitorRouter(BusState bus, DBusMatches rules, AccessPolicy access)
{
    /// <summary>Copies a message that has passed all checks to the kdbus monitors, before it is delivered.</summary>
    public void CopyToKdbusMonitors(Envelope message)
    {
        foreach (Connection monitor in bus.Monitors)
            monitor.Inbox.DeliverOrDrop(message);
    }

    /// <summary>Copies a D-Bus message to the D-Bus monitors, and if it was delivered also to the eavesdroppers.</summary>
    public void CopyToDBusMonitors(Envelope message, Connection? addressee, bool wasDelivered)
    {
        if (message.DBus is null || !rules.HasEavesdroppers)
            return;

        ReceiverSet watchers = bus.Receivers;
        if (addressee is not null)
            watchers.Exclude(addressee);
        rules.OfMonitors.Find(message.DBus, message.Sender!, addressee, watchers);
        if (wasDelivered && addressee is not null && rules.OfPeers.EavesdropCount > 0)
            rules.OfPeers.Find(message.DBus, message.Sender!, addressee, watchers);
        foreach (Connection watcher in watchers.Members)
        {
            if (rules.IsMonitor(watcher) || access.Rules?.Check(new Delivery(message, watcher, IsEavesdropping: true)) is null)
                watcher.Inbox.DeliverOrDrop(message);
        }
        watchers.Clear();
    }
}
