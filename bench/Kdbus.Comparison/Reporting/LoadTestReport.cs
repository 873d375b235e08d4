namespace Kdbus.Comparison.Reporting;

/// <summary>
/// Makes tables from the output of <c>FloodTests</c> and <c>CrowdTests</c>. They print each row as the name of its section and
/// its cells, with <c>" | "</c> between them.
/// </summary>
internal static class LoadTestReport
{
    public static IReadOnlyDictionary<string, string[]> HeadersBySection { get; } = new Dictionary<string, string[]>
    {
        ["floods"] = ["Flood", "Calls back to back", "Calls 1 ms apart"],
        ["crowds"] = ["Connections", "Time, s", "The broker's CPU time, s", "The broker's added memory, KiB"],
    };

    public static string Table(string section, IEnumerable<string> testOutput)
    {
        // The test runner prints the output of a failed test twice.
        string[][] rows =
        [
            .. testOutput.Select(line => line.Trim()).Distinct().Order(StringComparer.Ordinal)
                .Select(line => line.Split(" | ")).Where(cells => cells[0] == section).Select(cells => cells[1..]),
        ];
        return rows.Length > 0
            ? MarkdownTable.Write(HeadersBySection[section], rows)
            : throw new IOException($"The tests printed no figures for {section}. The floods need root.");
    }
}
