using System.Text;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary><c>org.freedesktop.DBus.Debug.Stats</c>, with dbus-daemon's keys for the figures that we have too.</summary>
internal static class StatsMethods
{
    public static DBusError? GetStats(DriverCall call)
    {
        List<Connection> peers = [.. call.Bus.PeersVisibleTo(call.Caller)];
        return Return(
            call, null,
            ("ActiveConnections", call.Bus.ClientCount),
            ("MatchRules", call.Bus.DBusMatches.OfPeers.Count),
            ("BusNames", peers.Sum(NameCount)));
    }

    public static DBusError? GetConnectionStats(DriverCall call) =>
        CredentialMethods.WithPeer(call, peer => peer == call.Bus.Driver
        ? DBusErrors.InvalidArgs("GetConnectionStats is not meaningful for the message bus itself")
        : Return(
            call, peer,
            ("MatchRules", call.Bus.DBusMatches.RulesOf(peer).Count),
            ("BusNames", NameCount(peer)),
            ("PendingReplies", peer.Calls.Made.Count),
            ("OutgoingBytes", (peer.Inbox as ISocketInbox)?.QueuedBytes ?? 0),
            ("DroppedMessages", (long)peer.Inbox.Dropped)));

    public static DBusError? GetAllMatchRules(DriverCall call) => call.Return(body =>
    {
        ArrayStart array = body.BeginArray((byte)'{');
        foreach (Connection peer in call.Bus.PeersVisibleTo(call.Caller).TakeWhile(_ => body.Length <= DBusReader.MaxArraySize))
        {
            body.Align(8);
            body.WriteText(peer.UniqueName);
            body.WriteStrings(
                call.Bus.DBusMatches.RulesOf(peer)
                    .Select(installed => Encoding.UTF8.GetBytes(DBusMatchSyntax.Format(installed.Rule))));
        }
        body.EndArray(array);
    });

    private static long NameCount(Connection peer) => 1 + peer.Names.Owned.Count + peer.Names.Awaited.Count;

    private static DBusError? Return(DriverCall call, Connection? peer, params (string Key, long Value)[] figures) =>
        call.Return(body =>
        {
            ArrayStart array = body.BeginArray((byte)'{');
            if (peer is not null)
            {
                body.BeginProperty("UniqueName", "s"u8);
                body.WriteText(peer.UniqueName);
            }
            foreach ((string key, long value) in figures.Prepend(("Serial", call.Driver.StatsSerial++)))
            {
                body.BeginProperty(key, "u"u8);
                body.WriteUInt32(uint.CreateSaturating(value));
            }
            body.EndArray(array);
        });
}
