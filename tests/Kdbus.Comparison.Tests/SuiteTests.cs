namespace Kdbus.Comparison.Tests;

/// <summary>Runs <c>kdbus bench</c> from the native executable. No test looks at how fast anything is.</summary>
public class SuiteTests
{
    private static readonly string Root = FindRoot(AppContext.BaseDirectory);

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
        Dictionary<string, double> figures = SuiteRunner.Run($"{Root}/out/kdbus", quick: true);

        Assert.Empty(KeysOfFirstRelease.Except(figures.Keys));
        Assert.Equal(SuiteTables.BySection.Values.SelectMany(rows => rows).Select(row => row.Key).Order(), figures.Keys.Order());
        Assert.All(
            figures.Where(figure => figure.Key.EndsWith("_us", StringComparison.Ordinal)),
            time => Assert.True(time.Value > 0, time.Key));
    }

    private static string FindRoot(string folder) =>
        File.Exists(Path.Combine(folder, "Kdbus.slnx")) ? folder : FindRoot(Path.GetDirectoryName(folder));
}
