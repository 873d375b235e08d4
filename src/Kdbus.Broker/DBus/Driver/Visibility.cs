using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus;

/// <summary>The names of a bus as one D-Bus peer sees them: without activators, and without what its endpoint hides.</summary>
internal static class Visibility
{
    /// <summary>Whether a name could be seen if it had an owner. That of a stranger who is not there cannot.</summary>
    public static bool IsVisible(Connection asker, ReadOnlySpan<byte> name) =>
        !asker.Endpoint.IsCustom || (name.StartsWith((byte)':') || name.SequenceEqual(DBusNames.Bus)
            ? FindOwner(asker, name) is not null
            : Access.MaySee(asker, null, name));

    public static Connection? FindOwner(Connection asker, ReadOnlySpan<byte> name)
    {
        Bus bus = asker.Bus;
        if (name.SequenceEqual(DBusNames.Bus))
            return bus.Driver;
        if (DBusNames.TryParseId(name, out ConnectionId id))
            return bus.Find(id) is { Kind: ConnectionKind.Ordinary } peer && Access.MayKnowOf(asker, peer) ? peer : null;
        return FindName(asker, name)?.Owner.Connection is { Kind: ConnectionKind.Ordinary } owner ? owner : null;
    }

    /// <summary>The name may be held by an activator.</summary>
    public static Name? FindName(Connection asker, ReadOnlySpan<byte> name) =>
        Access.MaySee(asker, null, name) ? asker.Bus.Names.Find(name) : null;

    public static IEnumerable<Name> Names(Connection asker) =>
        asker.Bus.Names.All.Where(name => Access.MaySee(asker, null, name.Text));

    public static IEnumerable<Connection> Peers(Connection asker) =>
        asker.Bus.Connections.Where(peer => peer.Kind == ConnectionKind.Ordinary && Access.MayKnowOf(asker, peer));
}
