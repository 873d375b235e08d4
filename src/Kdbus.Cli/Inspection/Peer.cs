using System.Text.Json;
using Kdbus.Protocol.Native;

namespace Kdbus.Cli.Inspection;

/// <summary>One connection as the tools show it. Its text is not yet escaped.</summary>
internal sealed record Peer(SurveyRecord Record, bool HasStatistics, Metadata? Metadata, List<ListEntry> Claims)
{
    public ConnectionId Id => Record.Id;

    public bool HasLeft => (Record.Flags & SurveyFlags.HasLeft) != 0;

    public bool HasFakedIdentity => (Record.Flags & SurveyFlags.FakedIdentity) != 0;

    public string Transport => Record.Transport switch
    {
        PeerTransport.Native => "native",
        PeerTransport.Ioctl => "ioctl",
        PeerTransport.DBus => "dbus",
        _ => "broker",
    };

    public string Kind => ConnectionKinds.Of((ulong)Record.HelloFlags) switch
    {
        ConnectionKind.Activator => "activator",
        ConnectionKind.PolicyHolder => "policy-holder",
        _ => "ordinary",
    };

    public ulong? ProcessId => Metadata?.ProcessIds?.ProcessId is > 0 and ulong id ? id : null;

    public ulong? UserId => HasStatistics ? Record.User : Metadata?.Credentials?.EffectiveUserId;

    public string? User => UserId is ulong id ? UserNames.Of(id) : null;

    public string? Process => HasLeft ? "(gone)" : Metadata?.ProcessName;

    /// <summary>The number of unread messages. It is null for a D-Bus peer, whose queue the bus counts only in bytes.</summary>
    public ulong? QueuedMessages => Record.Transport == PeerTransport.DBus ? null : Statistic(Record.Queue.Messages);

    public ulong? QueuedBytes => Statistic(Record.Queue.Bytes + Record.Lanes.UnreadBytes);

    public ulong? QueuePercent => Statistic(Math.Max(Record.Queue.Percent, Record.Lanes.Percent));

    public string Names => string.Join(',', Claims.Select(claim =>
        RoleOf(claim) is var role && role == "owner" ? claim.Name : $"{claim.Name}({role})"));

    /// <summary>Writes the properties that all the commands share into an open object.</summary>
    public void WriteTo(Utf8JsonWriter json)
    {
        json.WriteString("id", $"{Id}");
        json.WriteString("transport", Transport);
        json.WriteString("kind", Kind);
        json.WriteNumberOrNull("pid", ProcessId);
        json.WriteString("process", Metadata?.ProcessName);
        json.WriteNumberOrNull("uid", UserId);
        json.WriteString("user", User);
        json.WriteBoolean("faked_identity", HasFakedIdentity);
        json.WriteStartArray("names");
        foreach (ListEntry claim in Claims)
        {
            json.WriteStartObject();
            json.WriteString("name", claim.Name);
            json.WriteString("role", RoleOf(claim));
            json.WriteEndObject();
        }
        json.WriteEndArray();
        foreach ((string key, ulong? value) in Statistics())
            json.WriteNumberOrNull(key, value);
    }

    public (string Key, ulong? Value)[] Statistics() =>
    [
        ("queued_messages", QueuedMessages),
        ("queued_bytes", QueuedBytes),
        ("queue_percent", QueuePercent),
        ("sent_messages", Statistic(Record.Activity.Sent.Messages)),
        ("sent_bytes", Statistic(Record.Activity.Sent.Bytes)),
        ("lanes", Statistic(Record.Lanes.Open)),
        ("lane_sent_messages", Statistic(Record.Lanes.Sent.Messages)),
        ("lane_sent_bytes", Statistic(Record.Lanes.Sent.Bytes)),
        ("denied", Statistic(Record.Activity.Denied)),
        ("dropped", Statistic(Record.Dropped)),
    ];

    private static string RoleOf(ListEntry claim) =>
        (claim.Flags & NameFlags.Activator) != 0 ? "activator" : (claim.Flags & NameFlags.InQueue) != 0 ? "waiting" : "owner";

    private ulong? Statistic(ulong value) => HasStatistics ? value : null;
}
