namespace Kdbus.Comparison.Reporting;

/// <summary>performance.md, of which only the text between two markers is ours to write, and its chart.</summary>
internal sealed class PerformancePage
{
    public const string StartMarker = "<!-- comparison:start -->";
    public const string EndMarker = "<!-- comparison:end -->";

    private const string ChartName = "performance.svg";

    private readonly string _folder;

    private PerformancePage(string folder) => _folder = folder;

    private string PagePath => Path.Combine(_folder, "performance.md");

    /// <summary>Fails now, and not after the run, if the page has no place for the figures.</summary>
    public static PerformancePage Open(string folder)
    {
        var page = new PerformancePage(folder);
        page.ReadAroundFigures();
        return page;
    }

    public void Update(string report, string chart)
    {
        (string before, string after) = ReadAroundFigures();
        Replace(Path.Combine(_folder, ChartName), chart);
        Replace(PagePath, $"{before}\n\n![The median and 99th percentile of each contender]({ChartName})\n\n{report}\n\n{after}");
    }

    /// <summary>By renaming, so that a full disk leaves the old file whole.</summary>
    private static void Replace(string path, string text)
    {
        File.WriteAllText($"{path}.new", text);
        File.Move($"{path}.new", path, overwrite: true);
    }

    private (string Before, string After) ReadAroundFigures() =>
        File.ReadAllText(PagePath).Split(StartMarker) is [string before, string rest]
        && !before.Contains(EndMarker, StringComparison.Ordinal)
        && rest.Split(EndMarker) is [_, string after]
            ? (before + StartMarker, EndMarker + after)
            : throw new IOException($"{PagePath} needs one {StartMarker} and, after it, one {EndMarker}.");
}
