using System.Text.Json;
using Kdbus.Cli.Inspection;

namespace Kdbus.Cli;

/// <summary><c>kdbus list</c></summary>
internal static class ListCommand
{
    private static readonly TimeSpan RateInterval = TimeSpan.FromSeconds(0.25);

    public static Command Create()
    {
        var command = new Command(
            "list", "List the peers of a bus, with their names and queues, and its data streams.\nExample: kdbus list --json")
        {
            BusOption.Option,
            JsonOutput.Option,
        };
        command.SetAction(List);
        return command;
    }

    private static void List(ParseResult arguments)
    {
        using var inspector = new PeerInspector(arguments, "list");
        Snapshot before = inspector.Take(), now = before;
        if (before is { Streams.Count: > 0, Total: not null })
        {
            Thread.Sleep(RateInterval);
            now = inspector.Take();
        }
        List<Peer> peers = now.Peers.FindAll(peer => !peer.HasLeft);
        List<StreamActivity> streams = StreamActivity.Between(before, now);
        if (arguments.GetValue(JsonOutput.Option))
        {
            PrintJson(peers, streams);
            return;
        }
        PrintTable(peers);
        StreamListing.Print(streams);
    }

    /// <summary>Puts each stream into the object of its publisher, so that every line is still a peer.</summary>
    private static void PrintJson(List<Peer> peers, List<StreamActivity> streams)
    {
        foreach (Peer peer in peers)
            Print(peer.Id, peer.WriteTo);

        // A custom endpoint can show a stream and hide its publisher.
        while (streams is [{ Record.Publisher: var hidden }, ..])
            Print(hidden, json => json.WriteString("id", $"{hidden}"));

        void Print(ConnectionId id, Action<Utf8JsonWriter> writePeer) => JsonOutput.PrintLine(json =>
        {
            json.WriteStartObject();
            writePeer(json);
            json.WriteStreams(streams.FindAll(stream => stream.Record.Publisher == id));
            json.WriteEndObject();
            streams.RemoveAll(stream => stream.Record.Publisher == id);
        });
    }

    private static void PrintTable(List<Peer> peers)
    {
        var table = new TextTable(
            new("ID"), new("VIA"), new("PID", true), new("PROCESS"), new("USER"), new("UNREAD", true), new("QUEUED", true),
            new("FULL", true), new("NAMES"));
        foreach (Peer peer in peers)
        {
            table.Add(
                Display.StyleOf(peer), $"{peer.Id}", peer.Transport, Display.Exact(peer.ProcessId), peer.Process, peer.User,
                Display.Count(peer.QueuedMessages), Display.Bytes(peer.QueuedBytes), Display.Percent(peer.QueuePercent),
                peer.Names);
        }
        table.Print();
    }
}
