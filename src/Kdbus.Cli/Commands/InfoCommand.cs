using System.Globalization;
using System.Text;
using System.Text.Json;
using Kdbus.Cli.Inspection;
using Kdbus.Protocol;
using Command = System.CommandLine.Command;

namespace Kdbus.Cli;

/// <summary><c>kdbus info</c></summary>
internal static class InfoCommand
{
    private static readonly Argument<string> Wanted = new("PEER")
    {
        Description = "A well-known name, or an ID such as :1.42 or 42.",
    };

    public static Command Create()
    {
        var command = new Command("info", "Show all that a bus knows about one peer.\nExample: kdbus info com.example.Echo")
        {
            Wanted,
            BusOption.Option,
            JsonOutput.Option,
        };
        command.SetAction(Show);
        return command;
    }

    private static void Show(ParseResult arguments)
    {
        Destination wanted = Parse(arguments.GetRequiredValue(Wanted));
        using var inspector = new PeerInspector(arguments, "info");
        Peer peer = inspector.Find(wanted);
        if (arguments.GetValue(JsonOutput.Option))
            JsonOutput.PrintLine(json => WriteJson(json, peer));
        else
            PrintTable(peer);
    }

    private static Destination Parse(string text)
    {
        Destination peer = ulong.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out ulong id)
            ? new Destination(new ConnectionId(id))
            : text;
        if (text == "org.freedesktop.DBus" || peer == default)
            throw new IOException($"Cannot look up {text}: that is the bus itself, not one of its peers.");
        return peer.Name is null || NameSyntax.IsWellKnownName(Encoding.UTF8.GetBytes(text))
            ? peer
            : throw new IOException($"Cannot look up '{text}': it is neither a well-known name nor an ID such as :1.42.");
    }

    private static void PrintTable(Peer peer)
    {
        var table = new TextTable(new("FIELD"), new("VALUE"));
        (string Key, object? Value)[] summary =
        [
            ("id", $"{peer.Id}"), ("transport", peer.Transport), ("kind", peer.Kind), ("names", peer.Names),
            ("pid", peer.ProcessId), ("process", peer.Process), ("uid", peer.UserId), ("user", peer.User),
            ("faked_identity", peer.HasFakedIdentity),
        ];
        foreach ((string key, object? value) in summary)
            table.Add(null, key, TextOf(value));
        foreach ((string key, object? value) in Details(peer))
            table.Add(null, key, TextOf(value));
        foreach ((string key, ulong? value) in peer.Statistics())
            table.Add(null, key, Display.Exact(value));
        table.Print();
    }

    private static void WriteJson(Utf8JsonWriter json, Peer peer)
    {
        json.WriteStartObject();
        peer.WriteTo(json);
        foreach ((string key, object? value) in Details(peer))
        {
            json.WritePropertyName(key);
            WriteValue(json, value);
        }
        json.WriteEndObject();
    }

    /// <summary>Lists the detail fields of a peer. A value is null, a number, a boolean, text, or an array of those.</summary>
    private static (string Key, object? Value)[] Details(Peer peer)
    {
        Metadata metadata = peer.Metadata!;
        return
        [
            ("description", metadata.Description),
            ("accepts_descriptors", (peer.Record.HelloFlags & HelloFlags.AcceptDescriptors) != 0),
            ("parent_pid", metadata.ProcessIds?.ParentProcessId),
            ("thread_id", metadata.ProcessIds?.ThreadId is > 0 and ulong thread ? thread : null),
            ("thread", metadata.ThreadName),
            ("executable", metadata.Executable),
            ("command_line", metadata.CommandLine?.ToArray()),
            ("uids", Ids(ids => [ids.UserId, ids.EffectiveUserId, ids.SavedUserId, ids.FileSystemUserId])),
            ("gids", Ids(ids => [ids.GroupId, ids.EffectiveGroupId, ids.SavedGroupId, ids.FileSystemGroupId])),
            ("groups", metadata.Groups is null ? null : Numbers([.. metadata.Groups])),
            ("control_group", metadata.ControlGroup),
            ("security_label", metadata.SecurityLabel),
            ("cap_effective", Mask(metadata.Capabilities?.Effective)),
            ("cap_permitted", Mask(metadata.Capabilities?.Permitted)),
            ("cap_inheritable", Mask(metadata.Capabilities?.Inheritable)),
            ("cap_bounding", Mask(metadata.Capabilities?.Bounding)),
            ("audit_session", IfSet(metadata.Audit?.SessionId)),
            ("audit_login_uid", IfSet(metadata.Audit?.LoginUserId)),
        ];

        object[]? Ids(Func<Credentials, ulong[]> pick) => metadata.Credentials is Credentials ids ? Numbers(pick(ids)) : null;

        static object[] Numbers(ulong[] numbers) => Array.ConvertAll(numbers, number => (object)number);

        static string? Mask(ulong? bits) => bits?.ToString("x16", CultureInfo.InvariantCulture);

        static ulong? IfSet(uint? id) => id == uint.MaxValue ? null : id;
    }

    private static string? TextOf(object? value) => value switch
    {
        bool truth => truth ? "yes" : "no",
        ulong number => Display.Exact(number),
        object[] items => string.Join(' ', Array.ConvertAll(items, item => Quote(TextOf(item)!))),
        _ => (string?)value,
    };

    /// <summary>
    /// Quotes a word as a shell would need, if it could not otherwise be told apart from the other words of a list.
    /// </summary>
    private static string Quote(string word) =>
        word.Length > 0 && !word.AsSpan().ContainsAny(' ', '\'') ? word : $"'{word.Replace("'", @"'\''")}'";

    private static void WriteValue(Utf8JsonWriter json, object? value)
    {
        switch (value)
        {
            case bool truth:
                json.WriteBooleanValue(truth);
                break;
            case ulong number:
                json.WriteNumberValue(number);
                break;
            case object[] items:
                json.WriteStartArray();
                Array.ForEach(items, item => WriteValue(json, item));
                json.WriteEndArray();
                break;
            default:
                json.WriteStringValue((string?)value);
                break;
        }
    }
}
