using System.Text;
using Kdbus.Protocol;

namespace Kdbus.Cli.Inspection;

/// <summary>
/// A column of a table. Optional columns are left out, from the left, if the last one would otherwise not fit on the screen.
/// </summary>
internal sealed record Column(string Title, bool IsNumber = false, bool IsOptional = false);

/// <summary>A table whose cells are escaped as they are added. An empty cell is shown as a dash.</summary>
internal sealed class TextTable(params Column[] columns)
{
    private const int MinLastColumnWidth = 20;

    private readonly List<string[]> _rows = [];
    private readonly List<TextStyle?> _styles = [];

    public void Add(TextStyle? style, params string?[] cells)
    {
        _rows.Add(Array.ConvertAll(cells, cell => string.IsNullOrEmpty(cell) ? "-" : PeerText.Escape(cell)));
        _styles.Add(style);
    }

    /// <summary>
    /// Prints the table, aligned under titles on a terminal. A pipe gets only the rows, with tabs between the cells.
    /// </summary>
    public void Print()
    {
        List<string> lines = OutputDevice.IsTerminal ? Align(int.MaxValue) : _rows.ConvertAll(row => string.Join('\t', row));
        if (lines.Count > 0)
            StandardOutput.WriteLine(string.Join('\n', lines));
    }

    /// <summary>Returns the titles and then the rows, each cut to a width.</summary>
    public List<string> Align(int width)
    {
        string[] titles = Array.ConvertAll(columns, column => column.Title);
        int[] widths = new int[columns.Length];
        foreach (string[] row in _rows.Append(titles))
        {
            for (int i = 0; i < row.Length; i++)
                widths[i] = Math.Max(widths[i], TextWidth.Of(row[i]));
        }
        int needed = widths[..^1].Sum() + widths.Length - 1 + Math.Min(widths[^1], MinLastColumnWidth);
        for (int i = 0; i < columns.Length && needed > width; i++)
        {
            if (columns[i].IsOptional)
                (needed, widths[i]) = (needed - widths[i] - 1, 0);
        }
        return [Line(titles, TextStyle.Bold), .. _rows.Select((row, index) => Line(row, _styles[index]))];

        string Line(string[] cells, TextStyle? style)
        {
            var line = new StringBuilder();
            for (int i = 0; i < cells.Length; i++)
            {
                if (widths[i] == 0)
                    continue;
                int padding = widths[i] - TextWidth.Of(cells[i]);
                int before = columns[i].IsNumber ? padding : 0;
                line.Append(' ', before).Append(cells[i]).Append(' ', padding - before + 1);
            }
            return OutputDevice.Styled(TextWidth.Cut(line.ToString().TrimEnd(' '), width), style);
        }
    }
}
