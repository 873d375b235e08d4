namespace Kdbus.Benchmark.Probes;

/// <summary>What a process of <c>kdbus bench</c> does. To spin is to poll before sleeping.</summary>
internal enum PeerRole
{
    Broker,
    NoSpinBroker,
    SocketEcho,
    SpinningSocketEcho,
    BusEcho,
    NoSpinBusEcho,
    PairCaller,
    NoSpinPairCaller,
    DataStreamService,
    SharedFrameService,
    IoctlCaller,
    IoctlEcho,
    MulticastReceiver,
    Subscriber,
    Relay,
    BatchingRelay,
    WorkloadService,
    WorkloadClient,
    CpuHog,
}
