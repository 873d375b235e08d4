using Kdbus.Benchmark.Probes;

namespace Kdbus.Benchmark;

/// <summary>One result of <c>kdbus bench</c>. Scripts read its key, so a key never changes its meaning.</summary>
internal readonly record struct Figure(string Key, double Value);

/// <summary>Measures those figures of <c>kdbus bench</c> whose keys contain <paramref name="filter"/>.</summary>
internal sealed class BenchmarkSuite(string filter, bool quick)
{
    private readonly Rounds _rounds = quick ? Rounds.Quick : new Rounds(WarmUp: 1, Timed: 9);

    /// <summary>Runs the probes. The growth probes need thousands of descriptors, so raise that limit first.</summary>
    public List<Figure> Measure() => [.. MeasureOnePair(), .. MeasureManyPairs(), .. MeasureMulticast(), .. MeasureGrowth()];

    private List<Figure> MeasureOnePair()
    {
        using var broker = new BrokerProcess();
        using var noSpinBroker = new BrokerProcess(spin: false);
        using var socket = new SocketProbes(spin: false);
        using var spinningSocket = new SocketProbes(spin: true);
        using var bus = new BusProbes(broker, lanes: false);
        using var noSpinBus = new BusProbes(noSpinBroker, lanes: false, spin: false);
        using var lane = new BusProbes(broker, lanes: true);
        using var noSpinLane = new BusProbes(broker, lanes: true, spin: false);
        using var ioctl = new IoctlProbes();

        // Where seccomp or ptrace is forbidden, that process has said so, and the other figures still stand.
        Probe[] ioctlCall = ioctl.IsAvailable ? [new("ioctl_call_us", ioctl.Call)] : [];
        Probe[] timed =
        [
            new("socket_call_us", socket.Call),
            new("socket_call_spin_us", spinningSocket.Call),
            new("socket_stream_per_s", socket.StreamOneByOne),
            new("socket_batched_stream_per_s", socket.StreamInBatches),
            new("broker_call_us", bus.Call),
            new("broker_call_nospin_us", noSpinBus.Call),
            new("broker_stream_per_s", bus.StreamInBatches),
            new("broker_unbatched_stream_per_s", bus.StreamOneByOne),
            new("lane_call_us", lane.Call),
            new("lane_call_nospin_us", noSpinLane.Call),
            new("lane_stream_per_s", lane.StreamInBatches),
            new("lane_unbatched_stream_per_s", lane.StreamOneByOne),
            new("memfd_1mib_us", () => bus.PassMemfd(1 << 20)),
            new("memfd_64mib_us", () => bus.PassMemfd(64 << 20)),
            .. ioctlCall,
        ];
        Probe[] counted =
        [
            new("broker_allocated_bytes_per_message", () => bus.AllocatedPerMessage(broker.AllocatedBytes)),
            new("client_allocated_bytes_per_message", () => bus.AllocatedPerMessage(GC.GetAllocatedBytesForCurrentThread)),
            new("broker_burst_shared_kib", () => bus.SharedMemoryAfterBurst(TimeSpan.Zero)),
            new("broker_rested_shared_kib", () => bus.SharedMemoryAfterBurst(TimeSpan.FromSeconds(3))),
            new("broker_idle_cpu_us_per_s", broker.IdleCpu),
        ];
        return [.. Medians(timed), .. Selected(counted).Select(probe => new Figure(probe.Key, probe.Sample()))];
    }

    private List<Figure> MeasureManyPairs()
    {
        using var broker = new BrokerProcess();
        using var pairs = new PairProbes(broker, spin: true);
        using var noSpinPairs = new PairProbes(broker, spin: false);
        return Medians(
            [new("pairs_calls_per_s", pairs.CallsPerSecond), new("pairs_nospin_calls_per_s", noSpinPairs.CallsPerSecond)]);
    }

    private List<Figure> MeasureMulticast()
    {
        using var broker = new BrokerProcess();
        using var relay = new RelayProbes(batched: false);
        using var batchingRelay = new RelayProbes(batched: true);
        using var afBus = new MulticastProbes(broker);
        return Medians(
        [
            new("relay_multicast_per_s", relay.Multicast),
            new("relay_batched_multicast_per_s", batchingRelay.Multicast),
            new("afbus_multicast_per_s", afBus.OneByOne),
            new("afbus_batched_multicast_per_s", afBus.InBatches),
        ]);
    }

    private List<Figure> MeasureGrowth()
    {
        using var growth = new GrowthProbes();
        return Medians(
        [
            new("growth_call_ratio", () => growth.Ratio(bus => bus.Call())),
            new("growth_broadcast_ratio", () => growth.Ratio(bus => bus.Broadcast())),
            new("growth_dbus_signal_ratio", () => growth.Ratio(bus => bus.EmitDBusSignal())),
            new("growth_name_change_ratio", () => growth.Ratio(bus => bus.ChangeName())),
        ]);
    }

    private Probe[] Selected(Probe[] probes) =>
        Array.FindAll(probes, probe => probe.Key.Contains(filter, StringComparison.Ordinal));

    private List<Figure> Medians(Probe[] all)
    {
        Probe[] probes = Selected(all);
        double[] medians = Timing.MediansInTurns(Array.ConvertAll(probes, probe => probe.Sample), _rounds);
        return [.. probes.Select((probe, i) => new Figure(probe.Key, medians[i]))];
    }

    /// <summary>The key of a figure, and a short run that gives one sample of it.</summary>
    private sealed record Probe(string Key, Func<double> Sample);
}
