using Kdbus.Benchmark.Busy;
using Kdbus.Benchmark.Workloads;
using Microsoft.Extensions.Logging;

namespace Kdbus.Benchmark.Probes;

/// <summary>Starts the other processes of <c>kdbus bench</c>, and is their entry point.</summary>
internal static class BenchPeer
{
    /// <summary>The hidden command of the executable that calls <see cref="Run"/>.</summary>
    public const string CommandName = "bench-peer";

    public static PeerProcess Start(PeerRole role, string? domain = null) => new([CommandName, $"{role}"], domain);

    /// <summary>Starts a peer under <c>kdbus run --ioctl</c>, on a bus of its own.</summary>
    public static PeerProcess StartWithIoctls(PeerRole role) =>
        new(["run", "--ioctl", "--", .. PeerProcess.ThisProgram, CommandName, $"{role}"]);

    /// <summary>Does the work of a peer, until its parent is done with it.</summary>
    public static void Run(PeerRole role, ILogger brokerLog)
    {
        Action run = role switch
        {
            PeerRole.Broker or PeerRole.NoSpinBroker => () => BrokerProcess.Serve(spin: role == PeerRole.Broker, brokerLog),
            PeerRole.SocketEcho or PeerRole.SpinningSocketEcho =>
                () => SocketBaseline.Serve(PeerProcess.Parent.WithSpin(role == PeerRole.SpinningSocketEcho)),
            PeerRole.BusEcho or PeerRole.NoSpinBusEcho => () => EchoClient.Serve(spin: role == PeerRole.BusEcho),
            PeerRole.PairCaller or PeerRole.NoSpinPairCaller => () => PairProbes.RunCaller(spin: role == PeerRole.PairCaller),
            PeerRole.DataStreamService => DataStreamProbes.Serve,
            PeerRole.SharedFrameService => SharedFrameProbes.Serve,
            PeerRole.IoctlCaller => IoctlProbes.RunCaller,
            PeerRole.IoctlEcho => IoctlProbes.ServeEcho,
            PeerRole.MulticastReceiver => MulticastProbes.RunReceiver,
            PeerRole.Subscriber => SignalProbes.RunSubscriber,
            PeerRole.Relay or PeerRole.BatchingRelay => () => RelayProbes.RunRelay(batched: role == PeerRole.BatchingRelay),
            PeerRole.WorkloadService => WorkloadService.Run,
            PeerRole.WorkloadClient => WorkloadClient.Run,
            PeerRole.CpuHog => CpuHogs.Run,
            _ => throw new IOException($"The benchmark has no role {role}"),
        };
        run();
    }
}
