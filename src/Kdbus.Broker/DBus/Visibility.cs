using Kdbus.Core.Policy;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>The names of a bus as one D-Bus peer sees them: without activators, and without what its endpoint hides.</summary>
internal static class Visibility
{
    /// <summary>
    /// Says whether a peer could see a name if it had an owner. A confined peer sees a unique name only while it may know of
    /// the owner.
    /// </summary>
    public static bool IsVisible(this Bus bus, Connection asker, ReadOnlySpan<byte> name) =>
        !asker.Policy.IsConfined || (name.StartsWith((byte)':') || name.SequenceEqual(DBusNames.Bus)
            ? bus.FindOwner(asker, name) is not null
            : AccessPolicy.MaySee(asker, null, name));

    /// <summary>
    /// Finds the owner of a unique or well-known name, if a peer may know of it. An activator counts as no owner.
    /// </summary>
    public static Connection? FindOwner(this Bus bus, Connection asker, ReadOnlySpan<byte> name)
    {
        if (name.SequenceEqual(DBusNames.Bus))
            return bus.Driver;
        if (DBusNames.TryParseId(name, out ConnectionId id))
            return bus.Find(id) is { Kind: ConnectionKind.Ordinary } peer && AccessPolicy.MayKnowOf(asker, peer) ? peer : null;
        return bus.FindName(asker, name)?.Owner.Connection is { Kind: ConnectionKind.Ordinary } owner ? owner : null;
    }

    /// <summary>Finds a name that a peer may see, even if only an activator holds it.</summary>
    public static Name? FindName(this Bus bus, Connection asker, ReadOnlySpan<byte> name) =>
        AccessPolicy.MaySee(asker, null, name) ? bus.Names.Find(name) : null;

    public static IEnumerable<Name> NamesVisibleTo(this Bus bus, Connection asker) =>
        bus.Names.All.Where(name => AccessPolicy.MaySee(asker, null, name.Text));

    public static IEnumerable<Connection> PeersVisibleTo(this Bus bus, Connection asker) =>
        bus.Connections.Where(peer => peer.Kind == ConnectionKind.Ordinary && AccessPolicy.MayKnowOf(asker, peer));
}
