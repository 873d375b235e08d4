using System.Diagnostics;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>A notification of any kind, flattened into one record for display.</summary>
internal sealed record NotificationInfo(string Kind)
{
    /// <summary>The peer that joined or left, whose call failed, or whose stream it is.</summary>
    public ConnectionId? Peer { get; private init; }

    public ConnectionKind? PeerKind { get; private init; }

    public string? Name { get; private init; }

    public string? Stream { get; private init; }

    public NameOwner? OldOwner { get; private init; }

    public NameOwner? NewOwner { get; private init; }

    public ulong? ReplyCookie { get; private init; }

    private bool IsArrival { get; init; }

    public static NotificationInfo Of(Notification notification, ConnectionId receiver) => notification switch
    {
        ConnectionAdded added => new("peer-added") { Peer = added.Id, PeerKind = added.Kind, IsArrival = true },
        ConnectionRemoved removed => new("peer-removed") { Peer = removed.Id, PeerKind = removed.Kind },
        NameAdded added => new("name-added") { Name = added.Name, NewOwner = added.Owner },
        NameRemoved removed => new("name-removed") { Name = removed.Name, OldOwner = removed.OldOwner },
        NameChanged moved => new("name-changed") { Name = moved.Name, OldOwner = moved.OldOwner, NewOwner = moved.NewOwner },
        ReplyTimedOut call => new("reply-timeout") { Peer = receiver, ReplyCookie = call.Cookie },
        ReplyDead call => new("reply-dead") { Peer = receiver, ReplyCookie = call.Cookie },
        StreamOpened opened => new("stream-opened") { Peer = opened.Publisher, Stream = opened.Name },
        StreamClosed closed => new("stream-closed") { Peer = closed.Publisher, Stream = closed.Name },
        _ => throw new UnreachableException(),
    };

    /// <summary>Returns the fields that have a value, under the keys that both text and JSON use.</summary>
    public IEnumerable<(string Key, string Value)> Fields()
    {
        (string Key, string? Value)[] fields =
        [
            ("peer", Peer?.ToString()),
            ("role", PeerKind switch
            {
                ConnectionKind.Activator => "activator",
                ConnectionKind.PolicyHolder => "policy-holder",
                _ => null,
            }),
            ("name", Name),
            ("stream", Stream),
            ("from", OldOwner?.Id.ToString()),
            ("to", NewOwner?.Id.ToString()),
        ];
        return fields.Where(entry => entry.Value is not null).Select(entry => (entry.Key, entry.Value!));
    }

    /// <summary>
    /// Returns the <c>NameOwnerChanged</c> that D-Bus peers get in its place, if any. To them an activator is no owner.
    /// </summary>
    public DBusMessage? ToSignal()
    {
        string peer = PeerKind == ConnectionKind.Ordinary ? $"{Peer}" : "";
        string[] arguments = Name is not null ? [Name, Show(OldOwner), Show(NewOwner)]
            : IsArrival ? [peer, "", peer]
            : [peer, peer, ""];
        if (arguments is [_, "", ""])
            return null;

        var body = new DBusWriter();
        foreach (string argument in arguments)
            body.WriteText(argument);
        var fields = new DBusFields
        {
            Type = DBusMessageType.Signal,
            Flags = DBusFlags.NoReplyExpected,
            Serial = uint.MaxValue,
            Sender = DBusNames.Bus,
            Path = DBusNames.BusPath,
            Interface = DBusNames.Bus,
            Member = "NameOwnerChanged"u8,
            Signature = "sss"u8,
        };
        var signal = new DBusMessage();
        signal.Set(fields, body.Written);
        return signal;

        static string Show(NameOwner? owner) => owner is { } held && !held.Flags.HasFlag(NameFlags.Activator) ? $"{held.Id}" : "";
    }
}
