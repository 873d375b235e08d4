using System.Text.RegularExpressions;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Reporting;

/// <summary>A run as Markdown, padded so that it reads well on a terminal too.</summary>
internal static partial class MarkdownReport
{
    private const int CallsForPercentile99 = 100;

    public static string Write(Results results, string machine)
    {
        int size = results.Sizes[0];
        return $"""
            Measured on {Escape(machine)}.
            The lowest figure of each column is bold.

            {Table(results, "Median, µs", figures => figures.Median)}

            {Table(results, "99th percentile, µs", figures => figures.Percentile99, CallsForPercentile99)}

            † The slowest of fewer than {CallsForPercentile99} calls.

            {Table(results, "CPU time for a call, µs", figures => figures.Cpu)}

            Ratios of the medians at {Labels.Size(size)}:

            - Lane call against bare socket: {Ratio(Lineup.Lanes, Lineup.BareSocket)}
            - Call through dbus-daemon against lane call: {Ratio(Lineup.DBusDaemon, Lineup.Lanes)}
            - Typed call through dbus-broker against the same with Kdbus.Tmds: {Ratio(Lineup.DBusBroker, Lineup.Typed)}
            """;

        string Ratio(Contender one, Contender other) =>
            Labels.Number(results.Cells[(one, size)].Median / results.Cells[(other, size)].Median);
    }

    /// <summary>One measure. A figure that rests on fewer than <paramref name="minCalls"/> calls gets a dagger.</summary>
    public static string Table(Results results, string title, Func<Figures, double> measure, int minCalls = 0)
    {
        string[] header = [title, .. results.Sizes.Select(Labels.Size)];
        string[][] rows = [.. results.Contenders.Select(Row)];
        int[] widths = [.. header.Select((heading, column) => rows.Append(header).Max(row => row[column].Length))];
        string[] rule = [.. widths.Select((width, column) => (column == 0 ? "-" : ":").PadLeft(width, '-'))];
        return string.Join('\n', rows.Prepend(rule).Prepend(header).Select(row => $"| {string.Join(" | ", row.Select(Pad))} |"));

        string[] Row(Contender contender) =>
            [Escape(Labels.Row(contender)), .. results.Sizes.Select(size => Cell(contender, size))];

        string Pad(string cell, int column) => column == 0 ? cell.PadRight(widths[column]) : cell.PadLeft(widths[column]);

        string Cell(Contender contender, int size)
        {
            Figures figures = results.Cells[(contender, size)];
            bool isLowest = results.Contenders.All(other => measure(figures) <= measure(results.Cells[(other, size)]));
            string number = Labels.Number(measure(figures));
            return (isLowest ? $"**{number}**" : number) + (figures.Calls < minCalls ? "†" : "");
        }
    }

    private static string Escape(string text) => Markup().Replace(text, @"\$0");

    [GeneratedRegex(@"[\\`*_\[\]<>|&~]")]
    private static partial Regex Markup();
}
