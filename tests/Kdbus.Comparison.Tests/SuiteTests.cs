using System.Diagnostics;
using Kdbus.Benchmark.Busy;

namespace Kdbus.Comparison.Tests;

/// <summary>Runs <c>kdbus bench</c> from the native executable. No test looks at how fast anything is.</summary>
public class SuiteTests
{
    private static readonly string Root = FindRoot(AppContext.BaseDirectory);
    private static readonly string Executable = $"{Root}/out/kdbus";

    private static readonly string[] KeysOfFirstRelease =
    [
        "socket_call_us", "socket_stream_per_s", "broker_call_us", "broker_stream_per_s", "lane_call_us", "lane_call_nospin_us",
        "lane_stream_per_s", "memfd_1mib_us", "memfd_64mib_us", "ioctl_call_us", "broker_allocated_bytes_per_message",
        "client_allocated_bytes_per_message", "broker_burst_shared_kib", "broker_rested_shared_kib", "broker_idle_cpu_us_per_s",
        "pairs_calls_per_s", "pairs_nospin_calls_per_s", "relay_multicast_per_s", "afbus_multicast_per_s",
        "afbus_batched_multicast_per_s", "growth_call_ratio", "growth_broadcast_ratio", "growth_dbus_signal_ratio",
        "growth_name_change_ratio",
    ];

    [Fact]
    public void Bench_Quick_GivesTheReleasedKeysAndEveryDocumentedOne()
    {
        Dictionary<string, double> figures = SuiteRunner.Run(Executable, quick: true);

        Assert.Empty(KeysOfFirstRelease.Except(figures.Keys));
        string[] documented =
        [
            .. SuiteTables.BySection.Values.SelectMany(rows => rows).Select(row => row.Key),
            .. ShapeTables.BySection.Values.SelectMany(rows => rows).SelectMany(row => row.Keys),
        ];
        Assert.Equal(documented.Order(), figures.Keys.Order());
        Assert.Empty(ShapeTables.Headline.SelectMany(row => row.Keys).Except(figures.Keys));
        Assert.All(
            figures.Where(figure => figure.Key.EndsWith("_us", StringComparison.Ordinal)),
            time => Assert.True(time.Value > 0, time.Key));
    }

    [Fact]
    public void Bench_OnlyOneShape_GivesOursTheSocketsAndTheirRatio()
    {
        Dictionary<string, double> figures = SuiteRunner.Run(Executable, quick: true, "--only", "credentials");

        Assert.Equal(["credentials_call_us", "credentials_socket_call_us", "credentials_call_ratio"], figures.Keys);
        double ratio = figures["credentials_call_us"] / figures["credentials_socket_call_us"];
        Assert.Equal(ratio, figures["credentials_call_ratio"], tolerance: 0.001 + ratio / 100);
    }

    [Theory]
    [InlineData("contended", "computing")]
    [InlineData("onecore", "routed")]
    public void Bench_OneBusySetting_GivesTheKeysOfItsRow(string setting, string shape)
    {
        Dictionary<string, double> figures = SuiteRunner.Run(Executable, quick: true, "--busy", setting, "--only", shape);

        ShapeRow[] cells = BusyTable.Rows.Single(row => (row.Setting, row.Shape) == (setting, shape)).Cells;
        Assert.Equal(cells.SelectMany(cell => cell.Keys), figures.Keys);
        Assert.All(cells, cell => Assert.True(figures[cell.Ours] > 0 && figures[cell.Theirs] > 0, cell.Ours));
    }

    [Fact]
    public void BusyTable_HasEveryKeyOfEverySetting() => Assert.Equal(
        BusySetting.All.SelectMany(setting => BusySuite.GroupOf(setting).Keys),
        BusyTable.Rows.SelectMany(row => row.Cells).SelectMany(cell => cell.Keys));

    [Fact]
    public void Bench_UnknownSetting_NamesTheSettings()
    {
        var start = new ProcessStartInfo(Executable, "bench --busy idle") { RedirectStandardError = true };
        using Process bench = Process.Start(start);

        Assert.Contains("--busy needs contended, onecore, quota50, quota150 or all, not 'idle'", bench.StandardError.ReadToEnd());
        bench.WaitForExit();
        Assert.Equal(1, bench.ExitCode);
    }

    private static string FindRoot(string folder) =>
        File.Exists(Path.Combine(folder, "Kdbus.slnx")) ? folder : FindRoot(Path.GetDirectoryName(folder));
}
