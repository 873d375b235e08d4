using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>The names of a bus as one D-Bus peer sees them: without activators, and without what its endpoint hides.</summary>
internal static class Visibility
{
    /// <summary>Whether a name could be seen if it had an owner. That of a stranger who is not there cannot.</summary>
    public static bool IsVisible(this Bus bus, Connection asker, ReadOnlySpan<byte> name) =>
        !asker.Policy.IsConfined || (name.StartsWith((byte)':') || name.SequenceEqual(DBusNames.Bus)
            ? bus.FindOwner(asker, name) is not null
            : AccessPolicy.MaySee(asker, null, name));

    public static Connection? FindOwner(this Bus bus, Connection asker, ReadOnlySpan<byte> name)
    {
        if (name.SequenceEqual(DBusNames.Bus))
            return bus.Driver;
        if (DBusNames.TryParseId(name, out ConnectionId id))
            return bus.Find(id) is { Kind: ConnectionKind.Ordinary } peer && AccessPolicy.MayKnowOf(asker, peer) ? peer : null;
        return bus.FindName(asker, name)?.Owner.Connection is { Kind: ConnectionKind.Ordinary } owner ? owner : null;
    }

    /// <summary>The name may be held by an activator.</summary>
    public static Name? FindName(this Bus bus, Connection asker, ReadOnlySpan<byte> name) =>
        AccessPolicy.MaySee(asker, null, name) ? bus.Names.Find(name) : null;

    public static IEnumerable<Name> NamesVisibleTo(this Bus bus, Connection asker) =>
        bus.Names.All.Where(name => AccessPolicy.MaySee(asker, null, name.Text));

    public static IEnumerable<Connection> PeersVisibleTo(this Bus bus, Connection asker) =>
        bus.Connections.Where(peer => peer.Kind == ConnectionKind.Ordinary && AccessPolicy.MayKnowOf(asker, peer));
}
