using Kdbus.Core.Accounting;
using Kdbus.Core.Matches;
using Kdbus.Core.Policy;
using Kdbus.Core.State;

namespace Kdbus.Core.Notifications;

/// <summary>Makes and sends the messages of the bus itself.</summary>
internal sealed class Notifier(BusState bus, MatchTable matches, MonitorRouter monitors)
{
    private readonly Envelope _message = new();
    private readonly ItemBuffer _items = new();

    public void IdChanged(ItemType type, Connection connection)
    {
        var change = new IdChange(connection.Id, (ulong)connection.Flags);
        _items.Clear();
        _items.Add(type, change);
        Broadcast(new BusEvent(type, connection.Id, ConnectionId.None, null), connection.Account);
        if (connection.Kind == ConnectionKind.Ordinary)
            bus.Observer?.OnPeerChanged(connection);
    }

    /// <summary>
    /// Broadcasts that a name has appeared, changed owner or gone. One of the claims may be null. The notification is charged to
    /// the account that caused it.
    /// </summary>
    public void NameChanged(Name name, NameClaim? old, NameClaim? @new, Account cause)
    {
        ItemType type = old is null ? ItemType.NameAdd : @new is null ? ItemType.NameRemove : ItemType.NameChange;
        var change = new NameChange(SideOf(old), SideOf(@new));
        _items.Clear();
        _items.AddText(type, change, name.Text);
        Broadcast(new BusEvent(type, change.Old.Id, change.New.Id, name.Text), cause);
    }

    /// <summary>Tells the monitors, and nobody else, that a data stream has opened or closed.</summary>
    public void StreamChanged(ItemType type, Connection publisher, ReadOnlySpan<byte> name)
    {
        _items.Clear();
        _items.AddText(type, publisher.Id, name);
        Begin(new MessageHeader { Flags = MessageFlags.Signal, Destination = ConnectionId.Broadcast }, publisher.Account);
    }

    /// <summary>Tells an asynchronous caller that no reply will come.</summary>
    public void CallFailed(Connection caller, ulong cookie, ItemType type)
    {
        _items.Clear();
        _items.Reserve(type, 0);
        Begin(new MessageHeader { Destination = caller.Id, DeadlineOrReplyCookie = cookie }, caller.Account);
        (_message.Receiver, _message.IsRequestedReply) = (caller, true);
        caller.Inbox.DeliverOrDrop(_message);
    }

    private static IdChange SideOf(NameClaim? claim) =>
        claim is null ? default : new IdChange(claim.Connection.Id, (ulong)claim.Flags);

    private void Broadcast(in BusEvent change, Account cause)
    {
        Begin(new MessageHeader { Flags = MessageFlags.Signal, Destination = ConnectionId.Broadcast }, cause);
        matches.Events.Find(change, bus.Receivers);
        foreach (Connection watcher in bus.Receivers.Members)
        {
            if (watcher.IsConnected && (change.Name is null || AccessPolicy.MaySee(watcher, null, change.Name)))
                watcher.Inbox.DeliverOrDrop(_message);
        }
        bus.Receivers.Clear();
    }

    private void Begin(in MessageHeader header, Account cause)
    {
        _items.Add(ItemType.Timestamp, bus.NextTimestamp());
        _message.Begin(header, _items.Bytes, sender: null, cause.Notifications);
        monitors.CopyToKdbusMonitors(_message);
    }
}
