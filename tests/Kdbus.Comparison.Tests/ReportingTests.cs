using System.Xml.Linq;

namespace Kdbus.Comparison.Tests;

public sealed class ReportingTests : IDisposable
{
    private const string Start = "<!-- echo:start -->";
    private const string End = "<!-- echo:end -->";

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
        EchoReport.Table(Sample, "Time", figures => figures.Median, minCalls: 100));

    [Fact]
    public void Report_WholeLineup_DividesLikeByLike()
    {
        var cells = Lineup.All.ToDictionary(contender => (contender, 64), _ => new Figures(100, 1, 1, 1));
        cells[(Lineup.Lanes, 64)] = new Figures(2, 1, 1, 1);
        cells[(Lineup.SpinningSocket, 64)] = new Figures(4, 1, 1, 1);
        cells[(Lineup.KdbusDaemon, 64)] = new Figures(80, 1, 1, 1);

        string report = EchoReport.Write(new Results(Lineup.All, [64], cells));

        Assert.Contains("| Kdbus.NET, defaults | Bare Unix socket, polled | 0.500 |", report);
        Assert.Contains("| Tmds.DBus, kdbus daemon | Tmds.DBus, dbus-daemon | 0.800 |", report);
    }

    [Fact]
    public void SuiteTable_OneFigureMissing_RoundsTheOthersAndSaysSo() => Assert.Equal(
        """
        | Key | What is measured | Value | Ratio |
        |---|---|---|---|
        | `a` | First | 1,230,000 |  |
        | `b` | Second | 617,000 | 0.500 × `a` |
        | `c` | Third | not measured | not measured |
        """,
        new SuiteReport(new Dictionary<string, double> { ["a"] = 1_234_000, ["b"] = 617_000 })
            .Table([new("a", "First"), new("b", "Second", "a"), new("c", "Third", "a")]));

    [Fact]
    public void Headline_LeadsWithAwaitedCallsBesideTheSockets()
    {
        Dictionary<string, double> figures =
            new() { ["awaited_call_us"] = 2, ["awaited_socket_call_us"] = 40, ["awaited_call_ratio"] = 0.05 };

        Assert.Equal(
            "| Awaited at both ends, as in the code above | 2.00 µs | 40.0 µs | 0.050 |",
            new SuiteReport(figures).Headline().Split('\n')[2]);
    }

    [Fact]
    public void BusyTable_OneCellMeasured_ShowsItsDivisionAndSaysThatTheOthersAreMissing()
    {
        var report = new SuiteReport(new Dictionary<string, double>
        {
            ["busy_onecore_routed_p99_us"] = 30,
            ["busy_onecore_routed_nospin_p99_us"] = 20,
            ["busy_onecore_routed_p99_ratio"] = 1.5,
        });

        Assert.Contains("| `onecore` | `routed` | not measured | 30.0 / 20.0 = 1.50 | not measured |", report.Busy());
    }

    [Fact]
    public void LoadTestTable_RowsAmongOtherOutput_AreTakenOnceAndSorted()
    {
        string[] output = ["Passed", " floods | Names | 1 | 2", "floods | Names | 1 | 2", " floods | Bytes | 3 | 4"];

        Assert.Equal(
            """
            | Flood | Calls back to back | Calls 1 ms apart |
            | ----- | -----------------: | ---------------: |
            | Bytes |                  3 |                4 |
            | Names |                  1 |                2 |
            """,
            LoadTestReport.Table("floods", output));
        Assert.Throws<IOException>(() => LoadTestReport.Table("crowds", output));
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

        new PageSection(Page, "echo").Replace("first");
        new PageSection(Page, "echo").Replace("second $0");

        Assert.Equal($"before\n{Start}\n\nsecond $0\n\n{End}\nafter\n", File.ReadAllText(Page));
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

        Assert.StartsWith($"{Page} needs one", Assert.Throws<IOException>(() => new PageSection(Page, "echo")).Message);
    }
}
