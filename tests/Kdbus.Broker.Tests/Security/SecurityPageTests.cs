using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

public sealed partial class SecurityPageTests
{
    [Fact]
    public void SecurityPage_Promises_AreExactlyThoseThatTestsAreMarkedWith()
    {
        string root = AppContext.BaseDirectory;
        while (!File.Exists(Path.Combine(root, "Kdbus.slnx")))
            root = Path.GetDirectoryName(root);
        string[] marked =
        [
            .. Directory.GetFiles(Path.Combine(root, "tests"), "*.cs", SearchOption.AllDirectories)
                .SelectMany(file => NamesIn(File.ReadAllText(file), PromiseTrait())),
        ];
        string[] promises =
        [
            .. File.ReadLines(Path.Combine(root, "docs", "security.md"))
                .SkipWhile(line => line != "| Promise | Key | Cases |").Skip(2).TakeWhile(line => line.StartsWith('|')),
        ];

        Assert.NotEmpty(promises);
        string[] promised = [.. promises.SelectMany(TraitValuesOf)];
        Assert.Empty(promised.Except(marked));
        Assert.Empty(marked.Except(promised));
    }

    private static string[] TraitValuesOf(string row)
    {
        string[] cells = row.Split('|');
        string key = Assert.Single(NamesIn(cells[2], Mention()));
        string[] values = [.. NamesIn(cells[3], Mention()).Select(where => $"{key}/{where}")];
        Assert.True(values.Length > 0, $"No case is named in: {row}");
        return values;
    }

    private static IEnumerable<string> NamesIn(string text, Regex pattern) =>
        pattern.Matches(text).Select(match => match.Groups[1].Value);

    [GeneratedRegex(@"\]\s+\[Trait\(""Promise"", ""([^""]+)""\)\]\s+public ")]
    private static partial Regex PromiseTrait();

    [GeneratedRegex("`([^`]+)`")]
    private static partial Regex Mention();
}
