using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The driver's methods that say who a peer was when it connected. A faked identity counts for nothing here.</summary>
internal static class CredentialMethods
{
    public static DBusError? GetUser(DriverCall call) => WithPeer(call, peer => call.Return(peer.Identity.EffectiveUser.Value));

    public static DBusError? GetProcessId(DriverCall call) => WithPeer(call, peer => ProcessIdOf(peer) is > 0 and int id
        ? call.Return((uint)id)
        : DBusErrors.Named("UnixProcessIdUnknown", $"Could not determine PID for '{peer.Id}'"));

    public static DBusError? GetAuditSessionData(DriverCall call) =>
        WithPeer(call, _ => DBusErrors.Named("AdtAuditDataUnknown", "Only Solaris has such audit data"));

    public static DBusError? GetSELinuxContext(DriverCall call) => WithPeer(call, _ =>
        DBusErrors.Named(
            "SELinuxSecurityContextUnknown", "This bus has no SELinux mediation; GetConnectionCredentials gives the label"));

    public static DBusError? GetAll(DriverCall call) => WithPeer(call, peer => call.Return(body => WriteAll(body, peer)));

    public static DBusError? WithPeer(DriverCall call, Func<Connection, DBusError?> answer)
    {
        byte[] name = call.ReadBytes();
        return call.Bus.FindOwner(call.Caller, name) is Connection peer ? answer(peer) : NameMethods.NoOwner(name);
    }

    private static int ProcessIdOf(Connection peer) =>
        peer == peer.Bus.Driver ? Environment.ProcessId
        : peer.Inbox is ISocketInbox inbox ? inbox.Socket.Peer.Credentials.ProcessId
        : peer.Metadata.IsFaked ? 0
        : peer.Metadata.AtHello!.Process.Id;

    private static ReadOnlySpan<byte> LabelOf(Connection peer) =>
        peer.Inbox is ISocketInbox inbox ? SocketOptions.PeerLabel(inbox.Socket.Socket)
        : peer.Metadata is { IsFaked: false, AtHello: MetadataSnapshot snapshot }
            && (snapshot.Known & MetadataKinds.SecurityLabel) != 0
            && ItemReader.TryFind(snapshot.Texts.Written, ItemType.SecurityLabel, out Item label) ? label.Text
        : [];

    private static void WriteAll(DBusWriter body, Connection peer)
    {
        ArrayStart properties = body.BeginArray((byte)'{');
        if (ProcessIdOf(peer) is > 0 and int id)
        {
            body.BeginProperty("ProcessID", "u"u8);
            body.WriteUInt32((uint)id);
        }
        body.BeginProperty("UnixUserID", "u"u8);
        body.WriteUInt32(peer.Identity.EffectiveUser.Value);

        body.BeginProperty("UnixGroupIDs", "au"u8);
        ArrayStart groups = body.BeginArray((byte)'u');
        IEnumerable<GroupId> memberships = peer.Identity.Groups.Append(peer.Identity.EffectiveGroup);
        foreach (uint group in memberships.Select(group => group.Value).Distinct().Order())
            body.WriteUInt32(group);
        body.EndArray(groups);

        if (LabelOf(peer) is { IsEmpty: false } label)
        {
            body.BeginProperty("LinuxSecurityLabel", "ay"u8);
            body.WriteUInt32((uint)label.Length + 1);
            body.WriteBytes([.. label, 0]);
        }
        body.EndArray(properties);
    }
}
