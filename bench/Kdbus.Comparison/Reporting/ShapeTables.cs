namespace Kdbus.Comparison.Reporting;

/// <summary>Three figures of <c>kdbus bench</c> in the docs: a time, its rival's, and their ratio.</summary>
/// <param name="Shape">The start of their keys.</param>
/// <param name="Metric">The word in their keys that says which time it is.</param>
/// <param name="Meaning">What is measured.</param>
/// <param name="Rival">The word that marks the rival's key.</param>
internal sealed record ShapeRow(string Shape, string Metric, string Meaning, string Rival = "socket")
{
    public string Ours => $"{Shape}_{Metric}_us";

    public string Theirs => $"{Shape}_{Rival}_{Metric}_us";

    public string Ratio => $"{Shape}_{Metric}_ratio";

    public string[] Keys => [Ours, Theirs, Ratio];
}

/// <summary>Which shapes of call stand in the README and in each section of performance.md, and what is said of each.</summary>
internal static class ShapeTables
{
    public static ShapeRow[] Headline { get; } =
    [
        new("awaited", "call", "Awaited at both ends, as in the code above"),
        new("concurrent", "call", "The same with 64 at once on one connection, for each call"),
        new("clients32_async", "call", "The same from 32 connections, for each call"),
        new("paced_async", "call", "The same with one call a millisecond"),
        new("blocking", "call", "Blocking at both ends"),
    ];

    public static IReadOnlyDictionary<string, ShapeRow[]> BySection { get; } = new Dictionary<string, ShapeRow[]>
    {
        ["shapes"] =
        [
            new("awaited", "call", "`CallAsync` against `ReceiveAllAsync`, back to back: the median"),
            new("awaited", "mean", "The mean"),
            new("blocking", "call", "`Call` against `ReceiveAll`, back to back: the median"),
            new("blocking", "mean", "The mean"),
            new("credentials", "call", "`Call` to a service that reads each message's `Credentials`: the median"),
        ],
        ["clients"] =
        [
            .. Crowd("concurrent", "64 awaiting loops on one connection"),
            .. Crowd("clients32", "32 connections with a blocking thread each"),
            .. Crowd("clients256", "256 connections with a blocking thread each"),
            .. Crowd("clients32_async", "32 connections with an awaiting loop each"),
            .. Crowd("clients256_async", "256 connections with an awaiting loop each"),
        ],
        ["payloads"] =
        [
            .. Payload("16kib", "16 KiB"),
            .. Payload("256kib", "256 KiB"),
            .. Payload("8mib", "8 MiB"),
            .. Payload("64mib", "64 MiB"),
        ],
        ["paced"] =
        [
            new("paced", "call", "Blocking: the median time of a call"),
            new("paced", "cpu", "CPU time for each call"),
            new("paced_async", "call", "Awaited: the median time of a call"),
            new("paced_async", "cpu", "CPU time for each call"),
        ],
    };

    private static ShapeRow[] Payload(string key, string size) =>
    [
        new($"payload_{key}", "call", $"{size}: the median time of a call"),
        new($"payload_{key}", "cpu", "CPU time for each call"),
    ];

    private static ShapeRow[] Crowd(string shape, string callers) =>
    [
        new(shape, "call", $"{callers}: time for each call"),
        new(shape, "p99", "The 99th percentile of a call"),
        new(shape, "longest", "The longest wait"),
    ];
}
