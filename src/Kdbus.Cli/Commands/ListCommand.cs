using Kdbus.Cli.Inspection;

namespace Kdbus.Cli;

/// <summary><c>kdbus list</c></summary>
internal static class ListCommand
{
    public static Command Create()
    {
        var command = new Command("list", "List the peers of a bus, with their names and queues.\nExample: kdbus list --json")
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
        List<Peer> peers = inspector.Take().Peers.FindAll(peer => !peer.HasLeft);
        if (arguments.GetValue(JsonOutput.Option))
            peers.ForEach(PrintJson);
        else
            PrintTable(peers);
    }

    private static void PrintJson(Peer peer) => JsonOutput.PrintLine(json =>
    {
        json.WriteStartObject();
        peer.WriteTo(json);
        json.WriteEndObject();
    });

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
