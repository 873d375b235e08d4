using System.Diagnostics;
using System.Text.Json;
using Kdbus.Protocol.Native;

namespace Kdbus.Cli.Inspection;

/// <summary>One data stream as the tools show it, with what it did between two snapshots.</summary>
internal sealed record StreamActivity(StreamRecord Record, TrafficCounts PerSecond, ulong NewlyLost)
{
    public string Name => Record.Name.ToString();

    public ulong? Subscribers => Statistic((ulong)Record.Subscribers);

    public ulong? SamplesPerSecond => Statistic(PerSecond.Messages);

    public ulong? BytesPerSecond => Statistic(PerSecond.Bytes);

    public ulong? Size => Statistic((ulong)Record.Shape.ArenaSize);

    /// <summary>The publisher reports this, but only the size is certain.</summary>
    public ulong? UsedBytes => Statistic(Math.Min(Record.Statistics.UsedBytes, (ulong)Record.Shape.ArenaSize));

    public ulong? Lost => Statistic(Record.Statistics.Lost);

    /// <summary>Returns the streams of the later snapshot, oldest first.</summary>
    public static List<StreamActivity> Between(Snapshot before, Snapshot after)
    {
        var earlier = new Dictionary<ulong, StreamRecord>();
        before.Streams.ForEach(stream => earlier.Add(stream.Port.Value, stream));
        double seconds = Stopwatch.GetElapsedTime(before.Time, after.Time).TotalSeconds;
        return after.Streams.ConvertAll(stream =>
        {
            StreamStatistics old = earlier.GetValueOrDefault(stream.Port.Value).Statistics, now = stream.Statistics;
            return new StreamActivity(
                stream, Rates.Of(old.Published, now.Published, seconds), now.Lost - Math.Min(old.Lost, now.Lost));
        });
    }

    public void WriteTo(Utf8JsonWriter json)
    {
        json.WriteStartObject();
        json.WriteString("name", Name);
        json.WriteString("publisher", $"{Record.Publisher}");
        json.WriteNumberOrNull("subscribers", Subscribers);
        json.WriteNumberOrNull("samples_per_s", SamplesPerSecond);
        json.WriteNumberOrNull("bytes_per_s", BytesPerSecond);
        json.WriteNumberOrNull("published_samples", Statistic(Record.Statistics.Published.Messages));
        json.WriteNumberOrNull("published_bytes", Statistic(Record.Statistics.Published.Bytes));
        json.WriteNumberOrNull("used_bytes", UsedBytes);
        json.WriteNumberOrNull("size", Size);
        json.WriteNumberOrNull("lost", Lost);
        json.WriteEndObject();
    }

    // The bus leaves the shape empty for a caller that may not see statistics.
    private ulong? Statistic(ulong value) => Record.Shape.IsValid ? value : null;
}
