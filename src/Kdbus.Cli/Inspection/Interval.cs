using System.Diagnostics;
using System.Text.Json;
using Kdbus.Protocol.Native;

namespace Kdbus.Cli.Inspection;

internal enum SortKey
{
    Messages,
    Bytes,
    Queue,
    Denied,
}

/// <summary>What a peer sent per second, lanes included, and how often it was denied in the interval.</summary>
internal sealed record PeerRates(Peer Peer, TrafficCounts Sent, TrafficCounts ByLanes, ulong NewlyDenied);

/// <summary>What happened on a bus between two snapshots.</summary>
internal sealed class Interval
{
    private readonly List<PeerRates> _peers = [];
    private readonly double _seconds;

    public Interval(Snapshot before, Snapshot after)
    {
        _seconds = Stopwatch.GetElapsedTime(before.Time, after.Time).TotalSeconds;
        Streams = StreamActivity.Between(before, after);
        var earlier = new Dictionary<ulong, Peer>();
        before.Peers.ForEach(peer => earlier.Add(peer.Id.Value, peer));
        (ActivityCounts first, ActivityCounts last) = (before.Total.GetValueOrDefault(), after.Total.GetValueOrDefault());
        (Sent, Denied) = (Rate(first.Sent, last.Sent), last.Denied);
        foreach (Peer peer in after.Peers)
        {
            (SurveyRecord old, SurveyRecord now) = (earlier.GetValueOrDefault(peer.Id.Value)?.Record ?? default, peer.Record);
            TrafficCounts byLanes = Rate(old.Lanes.Sent, now.Lanes.Sent);
            TrafficCounts sent = Rate(old.Activity.Sent, now.Activity.Sent) + byLanes;
            _peers.Add(new(peer, sent, byLanes, now.Activity.Denied - old.Activity.Denied));
            Sent += byLanes;
            PeerCount += peer.HasLeft ? 0 : 1;
        }
    }

    /// <summary>What the whole bus sent per second. It includes peers that came and went between the snapshots.</summary>
    public TrafficCounts Sent { get; }

    /// <summary>The number of denials since the bus began.</summary>
    public ulong Denied { get; }

    public int PeerCount { get; }

    public List<StreamActivity> Streams { get; }

    public TextTable ToTable(SortKey key)
    {
        var table = new TextTable(
            new("ID"), new("VIA", IsOptional: true), new("PID", true, IsOptional: true), new("PROCESS"),
            new("USER", IsOptional: true), new("MSG/S", true), new("BYTES/S", true), new("LANES", true, IsOptional: true),
            new("QUEUED", true), new("FULL", true), new("DENIED", true), new("DROPPED", true, IsOptional: true), new("NAMES"));
        foreach ((Peer peer, TrafficCounts sent, _, ulong newlyDenied) in Sorted(key))
        {
            table.Add(
                newlyDenied > 0 ? TextStyle.Red : Display.StyleOf(peer),
                $"{peer.Id}", peer.Transport, Display.Exact(peer.ProcessId), peer.Process, peer.User,
                Display.Count(sent.Messages), Display.Bytes(sent.Bytes), Display.Exact(peer.Record.Lanes.Open),
                Display.Bytes(peer.QueuedBytes), Display.Percent(peer.QueuePercent), Display.Count(peer.Record.Activity.Denied),
                Display.Count(peer.Record.Dropped), peer.Names);
        }
        return table;
    }

    public void WriteTo(Utf8JsonWriter json, SortKey key)
    {
        json.WriteStartObject();
        json.WriteNumber("seconds", Math.Round(_seconds, 6));
        Write(json, "", Sent);
        json.WriteNumber("denied", Denied);
        json.WriteStartArray("peers");
        foreach (PeerRates rates in Sorted(key))
        {
            json.WriteStartObject();
            rates.Peer.WriteTo(json);
            json.WriteBoolean("gone", rates.Peer.HasLeft);
            Write(json, "", rates.Sent);
            Write(json, "lane_", rates.ByLanes);
            json.WriteEndObject();
        }
        json.WriteEndArray();
        json.WriteStreams(Streams.Sorted(key));
        json.WriteEndObject();
    }

    private static void Write(Utf8JsonWriter json, string prefix, TrafficCounts rate)
    {
        json.WriteNumber($"{prefix}messages_per_s", rate.Messages);
        json.WriteNumber($"{prefix}bytes_per_s", rate.Bytes);
    }

    private List<PeerRates> Sorted(SortKey key)
    {
        _peers.Sort((left, right) => Weight(right).CompareTo(Weight(left)) is not 0 and int order
            ? order
            : left.Peer.Id.Value.CompareTo(right.Peer.Id.Value));
        return _peers;

        (ulong, ulong) Weight(PeerRates rates) => key switch
        {
            SortKey.Bytes => (rates.Sent.Bytes, rates.NewlyDenied),
            SortKey.Queue => (rates.Peer.QueuePercent ?? 0, rates.Peer.QueuedBytes ?? 0),
            SortKey.Denied => (rates.NewlyDenied, rates.Peer.Record.Activity.Denied),
            _ => (rates.Sent.Messages, rates.NewlyDenied),
        };
    }

    private TrafficCounts Rate(TrafficCounts before, TrafficCounts after) => Rates.Of(before, after, _seconds);
}
