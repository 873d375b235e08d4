using System.Xml.Linq;

namespace Kdbus.Comparison.Tests;

public sealed class ReportingTests : IDisposable
{
    private const string Start = PerformancePage.StartMarker;
    private const string End = PerformancePage.EndMarker;

    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";
    private static readonly Contender Spinner = new KdbusContender("<a|b>&", new() { Spin = true });
    private static readonly Contender Sleeper = new KdbusContender("Rival", new() { Spin = false });

    private static readonly Results Sample = new([Spinner, Sleeper], [64, 1 << 20], new Dictionary<(Contender, int), Figures>
    {
        [(Spinner, 64)] = new(2, 3, 4, Calls: 100),
        [(Sleeper, 64)] = new(20, 30, 40, Calls: 100),
        [(Spinner, 1 << 20)] = new(2000, 3000, 4000, Calls: 99),
        [(Sleeper, 1 << 20)] = new(200, 300, 400, Calls: 100),
    });

    private readonly string _folder = Directory.CreateTempSubdirectory("kdbus-test-").FullName;

    private string Page => Path.Combine(_folder, "performance.md");

    public void Dispose() => Directory.Delete(_folder, recursive: true);

    [Fact]
    public void Table_EachRowWinsOnce_MarksWinnersSpinnersAndThinFigures() => Assert.Equal(
        """
        | Time               |     64 B |   1 MiB |
        | ------------------ | -------: | ------: |
        | \<a\|b\>\& (spins) | **2.00** |  2,000† |
        | Rival              |     20.0 | **200** |
        """,
        MarkdownReport.Table(Sample, "Time", figures => figures.Median, minCalls: 100));

    [Fact]
    public void Report_WholeLineup_GivesTheRatios()
    {
        var cells = Lineup.All.ToDictionary(contender => (contender, 64), _ => new Figures(100, 1, 1, 1));
        cells[(Lineup.Lanes, 64)] = new Figures(2, 1, 1, 1);
        cells[(Lineup.BareSocket, 64)] = new Figures(40, 1, 1, 1);
        cells[(Lineup.Typed, 64)] = new Figures(8, 1, 1, 1);

        Assert.EndsWith(
            "- Lane call against bare socket: 0.050\n- Call through dbus-daemon against lane call: 50.0\n"
            + "- Typed call through dbus-broker against the same with Kdbus.Tmds: 12.5",
            MarkdownReport.Write(new Results(Lineup.All, [64], cells), "a machine"));
    }

    [Fact]
    public void Chart_NameWithMarkup_StaysText() => Assert.Contains(
        "<a|b>& (spins)", XElement.Parse(SvgChart.Draw(Sample)).Descendants(Svg + "text").Select(text => text.Value));

    [Fact]
    public void Chart_TenfoldMedians_AreEvenlySpacedAndHollowIfTheySpin()
    {
        XElement[] dots = [.. XElement.Parse(SvgChart.Draw(Sample)).Descendants(Svg + "circle")];
        double[] x = [.. dots.Select(dot => (double)dot.Attribute("cx"))];

        Assert.True(x[1] > x[0]);
        Assert.Equal(x[1] - x[0], x[2] - x[3], tolerance: 0.2);
        Assert.Equal(
            [true, false, true, false], dots.Select(dot => dot.Attribute("fill").Value != dot.Attribute("stroke").Value));
    }

    [Fact]
    public void Page_UpdatedTwice_KeepsItsOwnTextAndTheLastFigures()
    {
        File.WriteAllText(Page, $"before\n{Start}\n{End}\nafter\n");

        PerformancePage.Open(_folder).Update("first", "old chart");
        PerformancePage.Open(_folder).Update("second $0", "new chart");

        Assert.Matches(
            $@"^before\n{Start}\n\n!\[.*\]\(performance.svg\)\n\nsecond \$0\n\n{End}\nafter\n$", File.ReadAllText(Page));
        Assert.Equal("new chart", File.ReadAllText(Path.Combine(_folder, "performance.svg")));
    }

    [Theory]
    [InlineData("")]
    [InlineData(Start)]
    [InlineData(End + Start)]
    [InlineData(End + Start + End)]
    [InlineData(Start + End + Start + End)]
    public void Page_WrongMarkers_IsRefused(string text)
    {
        File.WriteAllText(Page, text);

        Assert.StartsWith($"{Page} needs one", Assert.Throws<IOException>(() => PerformancePage.Open(_folder)).Message);
    }
}
