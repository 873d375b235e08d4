using System.Globalization;

namespace Kdbus.Comparison.Reporting;

/// <summary>Writes the figures of <c>kdbus bench</c> as Markdown.</summary>
internal sealed class SuiteReport(IReadOnlyDictionary<string, double> figures)
{
    private const string Missing = "not measured";

    /// <summary>Writes the README's first table: calls as programs make them.</summary>
    public string Headline() => MarkdownTable.WriteUnpadded(
        ["64-byte calls, with default options", "Kdbus.NET", "A bare Unix socket, used in the same way", "Ratio"],
        ShapeTables.Headline.Select(string[] (row) => [row.Meaning, .. Microseconds(row.Ours, row.Theirs), Value(row.Ratio)]));

    /// <summary>Writes the README's second table. A row's figures were all taken the same way, unless it says not.</summary>
    public string Routes() => MarkdownTable.WriteUnpadded(
        ["Blocking, 64 bytes", "Bare Unix socket", "Through the broker", "On a [direct lane](docs/library.md#direct-lanes)"],
        [
            ["A call, polling for the answer (the bus's default)",
                .. Microseconds("socket_call_spin_us", "broker_call_us", "lane_call_us")],
            ["A call, sleeping until the answer",
                .. Microseconds("socket_call_us", "broker_call_nospin_us", "lane_call_nospin_us")],
            ["Millions a second, sent one by one (only the bus polls)",
                .. Millions("socket_stream_per_s", "broker_unbatched_stream_per_s", "lane_unbatched_stream_per_s")],
            ["Millions a second, sent 1,024 at a time (only the bus polls)",
                .. Millions("socket_batched_stream_per_s", "broker_stream_per_s", "lane_stream_per_s")],
        ]);

    /// <summary>Writes a table of <see cref="SuiteTables"/>. It has a column of ratios if any row has a baseline.</summary>
    public string Table(SuiteRow[] rows)
    {
        string[] header = ["Key", "What is measured", "Value", "Ratio"];
        int columns = rows.Any(row => row.Baseline is not null) ? header.Length : header.Length - 1;
        return MarkdownTable.WriteUnpadded(
            header[..columns],
            rows.Select(row => new[] { $"`{row.Key}`", row.Meaning, Value(row.Key), Ratio(row) }[..columns]));
    }

    /// <summary>Writes a table of <see cref="ShapeTables"/>.</summary>
    public string Shapes(ShapeRow[] rows) => MarkdownTable.WriteUnpadded(
        ["Key", "What is measured", "Kdbus.NET", "Socket", "Ratio"],
        rows.Select(string[] (row) => [$"`{row.Ours}`", row.Meaning, .. row.Keys.Select(key => Value(key))]));

    /// <summary>Writes the <see cref="BusyTable"/>.</summary>
    public string Busy() => MarkdownTable.WriteUnpadded(
        BusyTable.Header,
        BusyTable.Rows.Select(string[] (row) => [$"`{row.Setting}`", $"`{row.Shape}`", .. row.Cells.Select(Division)]));

    /// <summary>Rounds to three significant digits, since no figure repeats more closely than that.</summary>
    private static string Rounded(double value) =>
        Labels.Number(double.Parse(value.ToString("G3", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture));

    private IEnumerable<string> Microseconds(params string[] keys) => keys.Select(key => Value(key, unit: " µs"));

    private IEnumerable<string> Millions(params string[] keys) => keys.Select(key => Value(key, scale: 1e6));

    private string Value(string key, double scale = 1, string unit = "") =>
        figures.TryGetValue(key, out double value) ? Rounded(value / scale) + unit : Missing;

    private string Division(ShapeRow cell) =>
        cell.Keys.All(figures.ContainsKey) ? $"{Value(cell.Ours)} / {Value(cell.Theirs)} = {Value(cell.Ratio)}" : Missing;

    private string Ratio(SuiteRow row)
    {
        if (row.Baseline is null)
            return "";
        return figures.TryGetValue(row.Key, out double value) && figures.TryGetValue(row.Baseline, out double baseline)
            ? $"{Rounded(value / baseline)} × `{row.Baseline}`"
            : Missing;
    }
}
