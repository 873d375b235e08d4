using Kdbus.Benchmark.Probes;

namespace Kdbus.Benchmark.Busy;

/// <summary>Processes that do nothing but compute.</summary>
internal sealed class CpuHogs : IDisposable
{
    private readonly DisposableStack _hogs = new();

    public CpuHogs(int count)
    {
        for (int i = 0; i < count; i++)
            _hogs.Add(BenchPeer.Start(PeerRole.CpuHog)).Socket.Read<bool>();
    }

    /// <summary>In the peer: computes until the parent closes the socket.</summary>
    public static void Run()
    {
        PeerProcess.OnParentExit(() => Environment.Exit(0));
        PeerProcess.Parent.WriteValue(true);
        Computation.Run(ulong.MaxValue);
    }

    public void Dispose() => _hogs.Dispose();
}
