using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Reporting;

/// <summary>Writes the comparison of echo calls as Markdown.</summary>
internal static class EchoReport
{
    private const int CallsForPercentile99 = 100;

    // Only contenders whose clients are written the same way are set against each other.
    private static readonly (Contender Ours, Contender Baseline, string Difference)[] Pairs =
    [
        (Lineup.Lanes, Lineup.SpinningSocket, "A lane in place of a socket. Both poll"),
        (Lineup.NoSpin, Lineup.BlockingSocket, "A lane in place of a socket. Neither polls"),
        (Lineup.NoLanes, Lineup.SpinningSocket, "The broker is a third process on the way. Both poll"),
        (Lineup.KdbusDaemon, Lineup.DBusDaemon, "Only the bus program"),
        (Lineup.KdbusDaemon, Lineup.DBusBroker, "Only the bus program"),
        (Lineup.Typed, Lineup.KdbusDaemon, "A lane in place of the socket to the bus. Only the first polls"),
    ];

    public static string Write(Results results) => $"""
        ![The median and 99th percentile of each contender]({SvgChart.FileName})

        The lowest figure of each column is bold.

        {Table(results, "Median, µs", figures => figures.Median)}

        {Table(results, "99th percentile, µs", figures => figures.Percentile99, CallsForPercentile99)}

        † The slowest of fewer than {CallsForPercentile99} calls.

        {Table(results, "CPU time for a call, µs", figures => figures.Cpu)}

        {Ratios(results, results.Sizes[0])}
        """;

    /// <summary>Writes one measure. A figure that rests on fewer than <paramref name="minCalls"/> calls gets a dagger.</summary>
    public static string Table(Results results, string title, Func<Figures, double> measure, int minCalls = 0)
    {
        return MarkdownTable.Write([title, .. results.Sizes.Select(Labels.Size)], [.. results.Contenders.Select(Row)]);

        string[] Row(Contender contender) =>
            [MarkdownTable.Escape(Labels.Row(contender)), .. results.Sizes.Select(size => Cell(contender, size))];

        string Cell(Contender contender, int size)
        {
            Figures figures = results.Cells[(contender, size)];
            bool isLowest = results.Contenders.All(other => measure(figures) <= measure(results.Cells[(other, size)]));
            string number = Labels.Number(measure(figures));
            return (isLowest ? $"**{number}**" : number) + (figures.Calls < minCalls ? "†" : "");
        }
    }

    private static string Ratios(Results results, int size) => MarkdownTable.WriteUnpadded(
        [$"The median at {Labels.Size(size)} of", "Divided by that of", "Ratio", "What differs"],
        Pairs.Select(pair => new[]
        {
            pair.Ours.Name,
            pair.Baseline.Name,
            Labels.Number(results.Cells[(pair.Ours, size)].Median / results.Cells[(pair.Baseline, size)].Median),
            pair.Difference,
        }));
}
