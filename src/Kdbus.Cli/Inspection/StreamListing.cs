using System.Text.Json;

namespace Kdbus.Cli.Inspection;

/// <summary>Shows data streams for <c>list</c> and <c>top</c>. Where there are none, it adds nothing to their output.</summary>
internal static class StreamListing
{
    /// <summary>Sorts as <c>top</c> does. A stream has no denials and no one queue, so its losses stand for both.</summary>
    public static List<StreamActivity> Sorted(this List<StreamActivity> streams, SortKey key) =>
    [
        .. streams.OrderByDescending(stream => key switch
        {
            SortKey.Messages => (stream.PerSecond.Messages, stream.NewlyLost),
            SortKey.Bytes => (stream.PerSecond.Bytes, stream.NewlyLost),
            _ => (stream.NewlyLost, stream.Record.Statistics.Lost),
        }),
    ];

    /// <summary>Prints the table that follows the peers.</summary>
    public static void Print(List<StreamActivity> streams)
    {
        if (streams.Count == 0)
            return;
        if (OutputDevice.IsTerminal)
            StandardOutput.WriteLine("");
        ToTable(streams).Print();
    }

    /// <summary>Returns the table for a full screen, and an empty line. It leaves half of the rows to the peers.</summary>
    public static List<string> Lines(List<StreamActivity> streams, int rows, int width)
    {
        if (streams.Count == 0)
            return [];

        // The titles, the count of the others, and the empty line.
        const int OtherLines = 3;
        int shown = Math.Clamp((rows / 2) - OtherLines, 1, streams.Count);
        List<string> lines = ToTable(streams[..shown]).Align(width);
        if (shown < streams.Count)
            lines.Add(TextWidth.Cut($"and {streams.Count - shown} more", width));
        return [.. lines, ""];
    }

    /// <summary>Adds <c>streams</c> to an open object.</summary>
    public static void WriteStreams(this Utf8JsonWriter json, List<StreamActivity> streams)
    {
        if (streams.Count == 0)
            return;
        json.WriteStartArray("streams");
        streams.ForEach(stream => stream.WriteTo(json));
        json.WriteEndArray();
    }

    private static TextTable ToTable(List<StreamActivity> streams)
    {
        // A pipe has no titles, so there a first word tells the rows from those of peers.
        int first = OutputDevice.IsTerminal ? 1 : 0;
        Column[] columns =
        [
            new("KIND"), new("PUBLISHER"), new("SUBS", true, IsOptional: true), new("SAMPLES/S", true), new("BYTES/S", true),
            new("MEMORY", true), new("SIZE", true, IsOptional: true), new("LOST", true), new("STREAM"),
        ];
        var table = new TextTable(columns[first..]);
        foreach (StreamActivity stream in streams)
        {
            string?[] cells =
            [
                "stream", $"{stream.Record.Publisher}", Display.Exact(stream.Subscribers), Display.Count(stream.SamplesPerSecond),
                Display.Bytes(stream.BytesPerSecond), Display.Bytes(stream.UsedBytes), Display.Bytes(stream.Size),
                Display.Count(stream.Lost), stream.Name,
            ];
            table.Add(stream.NewlyLost > 0 ? TextStyle.Yellow : null, cells[first..]);
        }
        return table;
    }
}
