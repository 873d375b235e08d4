using Kdbus.Broker;
using Microsoft.Extensions.Logging;

namespace Kdbus.Benchmark.Probes;

/// <summary>A broker in a process of its own, and what it uses.</summary>
internal sealed class BrokerProcess : IDisposable
{
    private readonly TemporaryFolder _domain = new();
    private readonly PeerProcess _peer;

    public BrokerProcess(bool spin = true)
    {
        _peer = BenchPeer.Start(spin ? PeerRole.Broker : PeerRole.NoSpinBroker, DomainPath);

        // It answers only once it is listening.
        AllocatedBytes();
    }

    public string DomainPath => _domain.Path;

    public string BusPath => DomainLocation.UserBusIn(DomainPath);

    /// <summary>The pool and channel pages that the broker has touched and still maps.</summary>
    public double SharedKibibytes => _peer.Process.Kibibytes("RssShmem");

    /// <summary>In the peer: runs the broker, and answers <see cref="AllocatedBytes"/>.</summary>
    public static void Serve(bool spin, ILogger log)
    {
        var options = new BusBrokerOptions { DomainPath = DomainLocation.Default, Spin = spin, Logger = log };
        using var broker = BusBroker.Start(options);
        PeerProcess.AnswerParent(() => GC.GetTotalAllocatedBytes(precise: true));
    }

    /// <summary>Asks the broker how much managed memory it has allocated so far.</summary>
    public long AllocatedBytes() => _peer.Ask<long>();

    public double CpuMicroseconds() => _peer.Process.CpuMicroseconds();

    /// <summary>Measures the broker's CPU time, in microseconds, over a second in which its clients are silent.</summary>
    public double IdleCpu()
    {
        Thread.Sleep(100);
        double before = CpuMicroseconds();
        Thread.Sleep(1000);
        return CpuMicroseconds() - before;
    }

    public void Dispose()
    {
        _peer.Dispose();
        _domain.Dispose();
    }
}
