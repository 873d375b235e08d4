using Kdbus.Benchmark.DataStreams;
using Kdbus.Benchmark.Probes;
using Kdbus.Benchmark.Shapes;

namespace Kdbus.Benchmark;

/// <summary>One result of <c>kdbus bench</c>. Scripts read its key, so a key never changes its meaning.</summary>
internal readonly record struct Figure(string Key, double Value);

/// <summary>Measures the selected figures of <c>kdbus bench</c>, and starts only the processes that they need.</summary>
internal sealed class BenchmarkSuite(Selection selection)
{
    private const string IoctlKey = "ioctl_call_us";

    private readonly Rounds _rounds = selection.IsQuick ? Rounds.Quick : new Rounds(WarmUp: 1, Timed: 9);

    /// <summary>Runs the probes. The growth probes need thousands of descriptors, so raise that limit first.</summary>
    public List<Figure> Measure() =>
    [
        .. MeasureOnePair(),
        .. MeasureManyPairs(),
        .. MeasureMulticast(),
        .. MeasureSignals(),
        .. MeasureGrowth(),
        .. CallShapes.Groups().SelectMany(group => group.Measure(selection)),
    ];

    private List<Figure> MeasureOnePair()
    {
        using var parts = new DisposableStack();
        Lazy<BrokerProcess> broker = parts.AddOnUse(() => new BrokerProcess());
        Lazy<BrokerProcess> noSpinBroker = parts.AddOnUse(() => new BrokerProcess(spin: false));
        Lazy<SocketProbes> socket = parts.AddOnUse(() => new SocketProbes(spin: false));
        Lazy<SocketProbes> spinningSocket = parts.AddOnUse(() => new SocketProbes(spin: true));
        Lazy<BusProbes> bus = parts.AddOnUse(() => new BusProbes(broker.Value, lanes: false));
        Lazy<BusProbes> noSpinBus = parts.AddOnUse(() => new BusProbes(noSpinBroker.Value, lanes: false, spin: false));
        Lazy<BusProbes> lane = parts.AddOnUse(() => new BusProbes(broker.Value, lanes: true));
        Lazy<BusProbes> noSpinLane = parts.AddOnUse(() => new BusProbes(broker.Value, lanes: true, spin: false));
        Lazy<IoctlProbes> ioctl = parts.AddOnUse(() => new IoctlProbes());
        Lazy<DataStreamProbes> smallSamples = parts.AddOnUse(() => new DataStreamProbes(PayloadPattern.SmallSize));
        Lazy<DataStreamProbes> frames = parts.AddOnUse(() => new DataStreamProbes(SampleExchange.FrameSize));
        Lazy<DataStreamProbes> hugeFrames = parts.AddOnUse(() => new DataStreamProbes(64 << 20));
        Lazy<SharedFrameProbes> sharedFrames = parts.AddOnUse(() => new SharedFrameProbes());

        // Where seccomp or ptrace is forbidden, that process has said so, and the other figures still stand.
        Probe[] ioctlCall =
            selection.Includes(IoctlKey) && ioctl.Value.IsAvailable ? [new(IoctlKey, ioctl.Value.Call)] : [];
        Probe[] timed =
        [
            new("socket_call_us", () => socket.Value.Call()),
            new("socket_call_spin_us", () => spinningSocket.Value.Call()),
            new("socket_stream_per_s", () => socket.Value.StreamOneByOne()),
            new("socket_batched_stream_per_s", () => socket.Value.StreamInBatches()),
            new("broker_call_us", () => bus.Value.Call()),
            new("broker_call_nospin_us", () => noSpinBus.Value.Call()),
            new("broker_stream_per_s", () => bus.Value.StreamInBatches()),
            new("broker_unbatched_stream_per_s", () => bus.Value.StreamOneByOne()),
            new("lane_call_us", () => lane.Value.Call()),
            new("lane_call_nospin_us", () => noSpinLane.Value.Call()),
            new("lane_stream_per_s", () => lane.Value.StreamInBatches()),
            new("lane_unbatched_stream_per_s", () => lane.Value.StreamOneByOne()),
            new("memfd_1mib_us", () => bus.Value.PassMemfd(1 << 20)),
            new("memfd_64mib_us", () => bus.Value.PassMemfd(64 << 20)),
            new("stream_round_trip_us", () => smallSamples.Value.RoundTrip()),
            new("stream_untouched_64b_us", () => smallSamples.Value.UntouchedRoundTrip()),
            new("stream_untouched_64mib_us", () => hugeFrames.Value.UntouchedRoundTrip()),
            new("stream_frame_8mib_us", () => frames.Value.RoundTrip()),
            new("shared_frame_8mib_us", () => sharedFrames.Value.RoundTrip()),
            .. ioctlCall,
        ];
        Probe[] counted =
        [
            new("broker_allocated_bytes_per_message", () => bus.Value.AllocatedPerMessage(broker.Value.AllocatedBytes)),
            new("client_allocated_bytes_per_message",
                () => bus.Value.AllocatedPerMessage(GC.GetAllocatedBytesForCurrentThread)),
            new("stream_publisher_allocated_bytes", () => smallSamples.Value.AllocatedPerSample().Client),
            new("stream_subscriber_allocated_bytes", () => smallSamples.Value.AllocatedPerSample().Service),
            new("broker_burst_shared_kib", () => WithAllClients(bus).SharedMemoryAfterBurst(TimeSpan.Zero)),
            new("broker_rested_shared_kib", () => WithAllClients(bus).SharedMemoryAfterBurst(TimeSpan.FromSeconds(3))),
            new("broker_idle_cpu_us_per_s", () => WithAllClients(broker).IdleCpu()),
        ];
        return [.. Medians(timed), .. Selected(counted).Select(probe => new Figure(probe.Key, probe.Sample()))];

        // What a broker uses depends on its clients, so those figures have the same ones whatever else is selected.
        T WithAllClients<T>(Lazy<T> part)
        {
            _ = (bus.Value, lane.Value, noSpinLane.Value);
            return part.Value;
        }
    }

    private List<Figure> MeasureManyPairs()
    {
        using var parts = new DisposableStack();
        Lazy<BrokerProcess> broker = parts.AddOnUse(() => new BrokerProcess());
        using var pairs = new PairProbes(broker, spin: true);
        using var noSpinPairs = new PairProbes(broker, spin: false);
        return Medians(
            [new("pairs_calls_per_s", pairs.CallsPerSecond), new("pairs_nospin_calls_per_s", noSpinPairs.CallsPerSecond)]);
    }

    private List<Figure> MeasureMulticast()
    {
        using var parts = new DisposableStack();
        Lazy<BrokerProcess> broker = parts.AddOnUse(() => new BrokerProcess());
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

    private List<Figure> MeasureSignals()
    {
        using var parts = new DisposableStack();
        using var signals = new SignalProbes(parts.AddOnUse(() => new BrokerProcess()));
        return Medians([new("publish_socket_us", signals.WriteToSockets), new("publish_stream_us", signals.Publish)]);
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

    private Probe[] Selected(Probe[] probes) => Array.FindAll(probes, probe => selection.Includes(probe.Key));

    private List<Figure> Medians(Probe[] all)
    {
        Probe[] probes = Selected(all);
        double[] medians = Timing.MediansInTurns(Array.ConvertAll(probes, probe => probe.Sample), _rounds);
        return [.. probes.Select((probe, i) => new Figure(probe.Key, medians[i]))];
    }

    /// <summary>The key of a figure, and a short run that gives one sample of it.</summary>
    private sealed record Probe(string Key, Func<double> Sample);
}
