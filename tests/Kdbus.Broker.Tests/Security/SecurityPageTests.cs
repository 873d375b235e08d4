using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

public sealed partial class SecurityPageTests
{
    [Fact]
    public void SecurityPage_EachPromise_NamesTestsThatExist()
    {
        string root = AppContext.BaseDirectory;
        while (!File.Exists(Path.Combine(root, "Kdbus.slnx")))
            root = Path.GetDirectoryName(root);
        string[] tests =
        [
            .. Directory.GetFiles(Path.Combine(root, "tests"), "*.cs", SearchOption.AllDirectories)
                .SelectMany(file => NamesIn(File.ReadAllText(file), Declaration())),
        ];
        string[] promises =
        [
            .. File.ReadLines(Path.Combine(root, "docs", "security.md"))
                .SkipWhile(line => line != "| Promise | Where | Tests |").Skip(2).TakeWhile(line => line.StartsWith('|')),
        ];

        Assert.NotEmpty(promises);
        foreach (string promise in promises)
        {
            string[] named = [.. NamesIn(promise.Split('|')[3], Mention())];
            Assert.True(named.Length > 0, $"No test is named in: {promise}");
            Assert.Empty(named.Except(tests));
        }
    }

    private static IEnumerable<string> NamesIn(string text, Regex pattern) =>
        pattern.Matches(text).Select(match => match.Groups[1].Value);

    [GeneratedRegex(@"\]\s+public (?:void|Task|async Task) (\w+)\(")]
    private static partial Regex Declaration();

    [GeneratedRegex("`([^`]+)`")]
    private static partial Regex Mention();
}
