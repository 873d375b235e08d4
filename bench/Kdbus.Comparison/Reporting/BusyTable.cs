namespace Kdbus.Comparison.Reporting;

/// <summary>The rows and columns in which the figures of <c>kdbus bench --busy</c> stand in performance.md.</summary>
internal static class BusyTable
{
    private static readonly string[] Settings = ["contended", "onecore", "quota50", "quota150"];
    private static readonly string[] Shapes = ["blocking", "awaited", "clients32", "routed", "computing"];

    private static readonly (string Metric, string Title)[] Columns =
        [("mean", "Mean time for each call"), ("p99", "99th percentile"), ("longest", "Longest wait")];

    public static string[] Header => ["Setting", "Calls", .. Columns.Select(column => column.Title)];

    public static IEnumerable<(string Setting, string Shape, ShapeRow[] Cells)> Rows =>
        Settings.SelectMany(_ => Shapes, (setting, shape) => (setting, shape, Cells($"busy_{setting}_{shape}")));

    private static ShapeRow[] Cells(string shape) =>
        Array.ConvertAll(Columns, column => new ShapeRow(shape, column.Metric, column.Title, Rival: "nospin"));
}
