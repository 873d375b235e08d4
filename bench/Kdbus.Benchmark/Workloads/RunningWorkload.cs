using Kdbus.Benchmark.Probes;

namespace Kdbus.Benchmark.Workloads;

/// <summary>The processes of a <see cref="Workload"/>, warmed up. Each workload on the bus has a broker of its own.</summary>
internal sealed class RunningWorkload : IDisposable
{
    private readonly DisposableStack _parts = new();
    private readonly BrokerProcess? _broker;
    private readonly PeerProcess _service;
    private readonly PeerProcess _client;
    private readonly PeerProcess? _quietClient;

    public RunningWorkload(Workload workload)
    {
        try
        {
            _broker = workload.Carrier == Carrier.Bus ? _parts.Add(new BrokerProcess(spin: !workload.HasSpinOff)) : null;
            string folder = _broker?.DomainPath ?? _parts.Add(new TemporaryFolder()).Path;
            _service = Start(PeerRole.WorkloadService, workload, folder);
            ServiceAllocatedBytes();
            _client = Start(PeerRole.WorkloadClient, workload, folder);
            Enter(_client, Phase.WarmUp);
            if (workload.QuietConnections > 0)
                _quietClient = Start(PeerRole.WorkloadClient, workload with { Connections = workload.QuietConnections }, folder);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public TurnResult TakeTurn(TimeSpan duration)
    {
        // Before every turn, because a lane that stays idle is closed.
        if (_quietClient is not null)
            Enter(_quietClient, Phase.WarmUp);
        Enter(_client, Phase.LeadIn);

        (long allocatedBefore, double cpuBefore) = (ServiceAllocatedBytes(), CpuMicroseconds());
        Enter(_client, Phase.Timed);
        Thread.Sleep(duration);
        (double cpu, int threads) = (CpuMicroseconds() - cpuBefore, _client.Process.Threads);
        TurnResult turn = Enter(_client, Phase.Stopped);
        long allocated = ServiceAllocatedBytes() - allocatedBefore;
        return turn with { Cpu = cpu, ClientThreads = threads, ServiceAllocatedBytes = allocated };
    }

    public void Dispose() => _parts.Dispose();

    private static TurnResult Enter(PeerProcess client, Phase phase)
    {
        client.Socket.WriteValue(phase);
        return client.Socket.Read<TurnResult>();
    }

    private PeerProcess Start(PeerRole role, Workload workload, string folder)
    {
        PeerProcess peer = _parts.Add(BenchPeer.Start(role, folder));
        peer.Socket.WriteValue(workload);
        return peer;
    }

    private long ServiceAllocatedBytes() => _service.Ask<long>();

    private double CpuMicroseconds() =>
        _client.Process.CpuMicroseconds() + _service.Process.CpuMicroseconds() + (_broker?.CpuMicroseconds() ?? 0);
}
