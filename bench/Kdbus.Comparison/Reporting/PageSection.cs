namespace Kdbus.Comparison.Reporting;

/// <summary>The text between two markers in a Markdown page. It is generated, and the rest of the page is left alone.</summary>
internal sealed class PageSection
{
    private readonly string _path;
    private readonly string _startMarker;
    private readonly string _endMarker;

    /// <summary>Finds the section, so that a page without it fails before the measurement and not after.</summary>
    public PageSection(string path, string name)
    {
        (_path, _startMarker, _endMarker) = (path, $"<!-- {name}:start -->", $"<!-- {name}:end -->");
        ReadSurroundings();
    }

    /// <summary>Replaces a file by renaming, so that a full disk leaves the old one whole.</summary>
    public static void ReplaceFile(string path, string text)
    {
        File.WriteAllText($"{path}.new", text);
        File.Move($"{path}.new", path, overwrite: true);
    }

    public void Replace(string text)
    {
        (string before, string after) = ReadSurroundings();
        ReplaceFile(_path, $"{before}\n\n{text}\n\n{after}");
    }

    private (string Before, string After) ReadSurroundings() =>
        File.ReadAllText(_path).Split(_startMarker) is [string before, string rest]
        && !before.Contains(_endMarker, StringComparison.Ordinal)
        && rest.Split(_endMarker) is [_, string after]
            ? (before + _startMarker, _endMarker + after)
            : throw new IOException($"{_path} needs one {_startMarker} and, after it, one {_endMarker}.");
}
