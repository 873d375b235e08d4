using System.Text.RegularExpressions;

namespace Kdbus.Comparison.Reporting;

/// <summary>Writes tables as Markdown.</summary>
internal static partial class MarkdownTable
{
    /// <summary>Writes a table of numbers with a label in front, padded so that it reads well on a terminal too.</summary>
    public static string Write(string[] header, string[][] rows)
    {
        int[] widths = [.. header.Select((_, column) => rows.Append(header).Max(row => row[column].Length))];
        string[] rule = [.. widths.Select((width, column) => (column == 0 ? "-" : ":").PadLeft(width, '-'))];
        return string.Join('\n', rows.Prepend(rule).Prepend(header).Select(row => Line(row.Select(Pad))));

        string Pad(string cell, int column) => column == 0 ? cell.PadRight(widths[column]) : cell.PadLeft(widths[column]);
    }

    /// <summary>Writes a table whose cells hold sentences, which padding would make too wide.</summary>
    public static string WriteUnpadded(string[] header, IEnumerable<string[]> rows) =>
        string.Join('\n', [Line(header), $"|{string.Concat(header.Select(_ => "---|"))}", .. rows.Select(Line)]);

    public static string Escape(string text) => Markup().Replace(text, @"\$0");

    private static string Line(IEnumerable<string> cells) => $"| {string.Join(" | ", cells)} |";

    [GeneratedRegex(@"[\\`*_\[\]<>|&~]")]
    private static partial Regex Markup();
}
