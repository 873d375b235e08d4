using System.Xml.Linq;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Reporting;

/// <summary>
/// A panel for each payload size, on one logarithmic axis. It draws dots, since the length of a bar means nothing on such an
/// axis, and brings its own background, since an image cannot know the colour of its page.
/// </summary>
internal sealed class SvgChart
{
    public const string FileName = "performance.svg";

    private const int Width = 860;
    private const int Margin = 20;
    private const int PlotLeft = 290;
    private const int PlotRight = Width - 40;
    private const int HeaderHeight = 64;
    private const int RowHeight = 18;
    private const int PanelGap = 16;
    private const string Ink = "#1f2328";
    private const string Faint = "#59636e";
    private const string Grid = "#d1d9e0";
    private const string Paper = "#f6f8fa";
    private const string Ours = "#0b5cc4";

    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";

    private readonly Results _results;
    private readonly int _firstDecade;
    private readonly int _lastDecade;

    private SvgChart(Results results)
    {
        _results = results;
        _firstDecade = (int)Math.Floor(Math.Log10(results.Cells.Values.Min(figures => figures.Median)));
        _lastDecade = (int)Math.Floor(Math.Log10(results.Cells.Values.Max(figures => figures.Percentile99))) + 1;
    }

    private int PanelHeight => (_results.Contenders.Count + 1) * RowHeight + PanelGap;

    public static string Draw(Results results) => $"{new SvgChart(results).Document()}\n";

    private static XElement Element(string name, params (string Name, object Value)[] attributes) =>
        new(Svg + name, attributes.Select(attribute => new XAttribute(attribute.Name, attribute.Value)));

    private static XElement Text(string text, double x, int y, string colour, params (string, object)[] style)
    {
        XElement element = Element("text", [("x", x), ("y", y + 4), ("fill", colour), .. style]);
        element.Add(text);
        return element;
    }

    private static XElement Line(double x1, int y1, double x2, int y2, string colour, int width) =>
        Element("line", ("x1", x1), ("y1", y1), ("x2", x2), ("y2", y2), ("stroke", colour), ("stroke-width", width));

    private static string DecadeLabel(int decade) => decade switch
    {
        >= 6 => $"{Math.Pow(10, decade - 6)} s",
        >= 3 => $"{Math.Pow(10, decade - 3)} ms",
        >= 0 => $"{Math.Pow(10, decade)} µs",
        _ => $"{Math.Pow(10, decade + 3)} ns",
    };

    private XElement Document()
    {
        const string Title = "Time for an echo call between two processes (log scale; further left is faster)";
        const string Key = "Dot and number: the median, in µs. Line: up to the 99th percentile. "
            + "Hollow dot: spins while it waits. Blue: Kdbus.NET.";
        int height = HeaderHeight + _results.Sizes.Count * PanelHeight;
        XElement root = Element(
            "svg", ("width", Width), ("height", height), ("viewBox", $"0 0 {Width} {height}"), ("role", "img"),
            ("font-family", "sans-serif"), ("font-size", 12));
        root.Add(
            new XElement(Svg + "title", Title),
            Element("rect", ("width", Width), ("height", height), ("rx", 8), ("fill", Paper)),
            Text(Title, Margin, 22, Ink, ("font-size", 15), ("font-weight", "bold")),
            Text(Key, Margin, 44, Faint),
            _results.Sizes.Select((size, index) => Panel(size, HeaderHeight + index * PanelHeight + RowHeight / 2)));
        return root;
    }

    private IEnumerable<XElement> Panel(int size, int top)
    {
        yield return Text(Labels.Size(size), Margin, top, Ink, ("font-size", 14), ("font-weight", "bold"));
        int bottom = top + _results.Contenders.Count * RowHeight;
        for (int decade = _firstDecade; decade <= _lastDecade; decade++)
        {
            double x = X(Math.Pow(10, decade));
            yield return Text(DecadeLabel(decade), x, top, Faint, ("text-anchor", "middle"), ("font-size", 11));
            yield return Line(x, top + RowHeight / 2, x, bottom + RowHeight / 2, Grid, width: 1);
        }
        foreach ((int index, Contender contender) in _results.Contenders.Index())
            yield return Row(contender, _results.Cells[(contender, size)], top + (index + 1) * RowHeight);
    }

    private XElement Row(Contender contender, Figures figures, int y)
    {
        string colour = contender.IsOurs ? Ours : Ink;
        return new XElement(
            Svg + "g",
            Text(Labels.Row(contender), Margin, y, colour),
            Text(Labels.Number(figures.Median), PlotLeft - 16, y, colour, ("text-anchor", "end")),
            Line(X(figures.Median), y, X(figures.Percentile99), y, colour, width: 2),
            Element(
                "circle", ("cx", X(figures.Median)), ("cy", y), ("r", 4), ("fill", contender.Spins ? Paper : colour),
                ("stroke", colour), ("stroke-width", 2)));
    }

    private double X(double microseconds)
    {
        double share = (Math.Log10(microseconds) - _firstDecade) / (_lastDecade - _firstDecade);
        return Math.Round(PlotLeft + share * (PlotRight - PlotLeft), 1);
    }
}
