using System.Text.RegularExpressions;

namespace Kdbus.Broker.Tests;

/// <summary>Holds the tree against what the docs say of it.</summary>
public class ArchitectureTests
{
    private static readonly string Root = Path.GetFullPath("../..", BrokerProcess.Executable);

    [Theory]
    [InlineData("Kdbus.Linux", "")]
    [InlineData("Kdbus.Protocol", "")]
    [InlineData("Kdbus.Core", "Kdbus.Protocol")]
    [InlineData("Kdbus.Broker", "Kdbus.Core Kdbus.Linux")]
    [InlineData("Kdbus", "Kdbus.Linux Kdbus.Protocol")]
    [InlineData("Kdbus.Tmds", "Kdbus")]
    [InlineData("Kdbus.Cli", "Kdbus Kdbus.Benchmark Kdbus.Broker")]
    public void Project_UsesOnlyWhatItMay(string project, string used)
    {
        string file = File.ReadAllText($"{Root}/src/{project}/{project}.csproj");

        Assert.Equal(used, string.Join(' ', Captures(file, @"ProjectReference Include="".*/(.+)\.csproj").Order()));
        Assert.Equal(project == "Kdbus.Linux", file.Contains("AllowUnsafeBlocks"));
    }

    [Fact]
    public void ArchitecturePage_EachFileThatItNames_Exists()
    {
        string[] sources = Directory.GetFiles($"{Root}/src", "*.cs", SearchOption.AllDirectories);
        string[] named = [.. Captures(File.ReadAllText($"{Root}/docs/architecture.md"), @"`([\w/.]+\.cs)`")];

        Assert.NotEmpty(named);
        Assert.All(named, name => Assert.Contains(sources, source => source.EndsWith(name, StringComparison.Ordinal)));
    }

    [Fact]
    public void Pages_EachLink_LeadsToAFileAndAHeading()
    {
        string[] pages = [$"{Root}/README.md", $"{Root}/CONTRIBUTING.md", .. Directory.GetFiles($"{Root}/docs", "*.md")];
        var links = pages.SelectMany(page => Captures(File.ReadAllText(page), @"\]\((?!https:)([^)]+)\)")
            .Select(link => (Page: page, Parts: link.Split('#')))).ToList();

        Assert.NotEmpty(links);
        Assert.All(links, link =>
        {
            string target = link.Parts[0] == "" ? link.Page : Path.Combine(Path.GetDirectoryName(link.Page), link.Parts[0]);
            Assert.True(Path.Exists(target), target);
            if (link.Parts is [_, string anchor])
                Assert.Contains(anchor, Captures(File.ReadAllText(target), "(?m)^#+ (.*)$").Select(AnchorOf));
        });
    }

    private static string AnchorOf(string heading) => Regex.Replace(heading.ToLowerInvariant(), @"[^\w -]", "").Replace(' ', '-');

    private static IEnumerable<string> Captures(string text, string pattern) =>
        Regex.Matches(text, pattern).Select(match => match.Groups[1].Value);
}
