namespace Kdbus.Cli.Bench;

internal readonly record struct Figure(string Name, double Value);

/// <summary>One figure's name, and a short run that gives one sample of it.</summary>
internal readonly record struct Probe(string Name, Func<double> Sample);

/// <summary>Runs the probes in turns and takes medians, so that a noisy moment hits all figures alike and decides none.</summary>
internal static class Benchmark
{
    private const int Rounds = 9;

    public static List<Figure> Measure(string only)
    {
        // The crowd of the growth probes needs thousands, here and in the broker, which inherits the limit.
        BrokerOptions.RaiseDescriptorLimit();
        return [.. MeasureOnePair(only), .. MeasureManyPairs(only), .. MeasureMulticast(only), .. MeasureGrowth(only)];
    }

    private static List<Figure> MeasureOnePair(string only)
    {
        using var broker = new BrokerProcess();
        using var socket = new SocketProbes();
        using var bus = new BusProbes(broker, lanes: false);
        using var lane = new BusProbes(broker, lanes: true);
        using var sleepyLane = new BusProbes(broker, lanes: true, spin: false);
        using var ioctl = new IoctlProbes();
        Probe[] timed =
        [
            new("socket_call_us", socket.Call),
            new("socket_stream_per_s", socket.Stream),
            new("broker_call_us", bus.Call),
            new("broker_stream_per_s", bus.Stream),
            new("lane_call_us", lane.Call),
            new("lane_call_nospin_us", sleepyLane.Call),
            new("lane_stream_per_s", lane.Stream),
            new("memfd_1mib_us", () => bus.PassMemfd(1 << 20)),
            new("memfd_64mib_us", () => bus.PassMemfd(64 << 20)),
            new("ioctl_call_us", ioctl.Call),
        ];
        Probe[] counted =
        [
            new("broker_allocated_bytes_per_message", () => bus.AllocatedPerMessage(() => broker.Usage().AllocatedBytes)),
            new("client_allocated_bytes_per_message", () => bus.AllocatedPerMessage(GC.GetAllocatedBytesForCurrentThread)),
            new("broker_burst_shared_kib", () => bus.SharedMemoryAfterBurst(TimeSpan.Zero)),
            new("broker_rested_shared_kib", () => bus.SharedMemoryAfterBurst(TimeSpan.FromSeconds(3))),
            new("broker_idle_cpu_us_per_s", broker.IdleCpu),
        ];

        // Where seccomp or ptrace is forbidden, that process has said so, and the other figures still stand.
        if (!ioctl.IsAvailable)
            timed = Array.FindAll(timed, probe => probe.Name != "ioctl_call_us");
        return [.. Medians(timed, only), .. Selected(counted, only).Select(probe => new Figure(probe.Name, probe.Sample()))];
    }

    private static List<Figure> MeasureManyPairs(string only)
    {
        using var broker = new BrokerProcess();
        using var pairs = new PairProbes(broker, spin: true);
        using var sleepyPairs = new PairProbes(broker, spin: false);
        return Medians(
            [new("pairs_calls_per_s", pairs.CallsPerSecond), new("pairs_nospin_calls_per_s", sleepyPairs.CallsPerSecond)], only);
    }

    private static List<Figure> MeasureMulticast(string only)
    {
        using var broker = new BrokerProcess();
        using var relay = new RelayProbes();
        using var afBus = new MulticastProbes(broker);
        Probe[] probes =
        [
            new("relay_multicast_per_s", relay.Multicast),
            new("afbus_multicast_per_s", afBus.OneByOne),
            new("afbus_batched_multicast_per_s", afBus.InBatches),
        ];
        return Medians(probes, only);
    }

    private static List<Figure> MeasureGrowth(string only)
    {
        using var growth = new GrowthProbes();
        Probe[] probes =
        [
            new("growth_call_ratio", () => growth.Ratio(bus => bus.Call())),
            new("growth_broadcast_ratio", () => growth.Ratio(bus => bus.Broadcast())),
            new("growth_dbus_signal_ratio", () => growth.Ratio(bus => bus.EmitDBusSignal())),
            new("growth_name_change_ratio", () => growth.Ratio(bus => bus.ChangeName())),
        ];
        return Medians(probes, only);
    }

    private static Probe[] Selected(Probe[] probes, string only) =>
        Array.FindAll(probes, probe => probe.Name.Contains(only, StringComparison.Ordinal));

    private static List<Figure> Medians(Probe[] all, string only)
    {
        Probe[] probes = Selected(all, only);

        // The first round only warms up.
        double[][] rounds = [.. Enumerable.Range(0, 1 + Rounds).Select(_ => Array.ConvertAll(probes, probe => probe.Sample()))];
        return [.. probes.Select((probe, i) => new Figure(probe.Name, Timing.Median([.. rounds[1..].Select(row => row[i])])))];
    }
}
