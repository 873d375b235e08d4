using Kdbus.Broker.DBus.Activation;
using Kdbus.Core.Routing;
using Kdbus.Core.State;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>Sends NameLost, NameOwnerChanged and NameAcquired, in the order in which dbus-daemon sends them.</summary>
internal sealed class NameSignals(DriverMessageSender sender, Activations activations)
{
    public void AnnounceArrival(Connection peer) => Announce(peer.UniqueName, new SignalSubject(Peer: peer), null, peer);

    public void AnnounceDeparture(Connection peer) => Announce(peer.UniqueName, new SignalSubject(Peer: peer), peer, null);

    public void AnnounceOwnerChange(Name name, Connection? old, Connection? @new) =>
        Announce(name.Text, new SignalSubject(name.Text), old, @new);

    private void Announce(byte[] name, SignalSubject subject, Connection? old, Connection? @new)
    {
        if (old is { Semantics.HasSaidHello: true })
            sender.Signal(old, "NameLost"u8, name);
        sender.Broadcast("NameOwnerChanged"u8, subject, name, old?.UniqueName ?? [], @new?.UniqueName ?? []);
        if (@new is not null && subject.Name is not null)
            activations.OnStarted(name);
        if (@new is { Semantics.HasSaidHello: true })
            sender.Signal(@new, "NameAcquired"u8, name);
    }
}
