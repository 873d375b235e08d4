using System.Globalization;

namespace Kdbus.Cli.Bench;

internal readonly record struct BrokerUsage(long AllocatedBytes);

/// <summary>A broker in a process of its own, and what it uses.</summary>
internal sealed class BrokerProcess : IDisposable
{
    private readonly BenchPeer _peer;

    public BrokerProcess()
    {
        DomainPath = Directory.CreateTempSubdirectory("kdbus-bench-").FullName;
        _peer = new BenchPeer(PeerRole.Broker, DomainPath);
        Usage();
    }

    public string DomainPath { get; }

    public string BusPath => DomainLocation.UserBusIn(DomainPath);

    /// <summary>The pool and channel pages that the broker has touched and still maps.</summary>
    public double SharedKibibytes => double.Parse(
        File.ReadLines($"/proc/{_peer.ProcessId}/status")
            .First(line => line.StartsWith("RssShmem:", StringComparison.Ordinal))[9..^2],
        CultureInfo.InvariantCulture);

    public static void Serve()
    {
        using var broker = BusBroker.Start(new BusBrokerOptions { DomainPath = DomainLocation.Default, Logger = Terminal.Log });
        Span<byte> prompt = stackalloc byte[1];
        while (BenchPeer.TryReadAll(BenchPeer.Parent, prompt))
            BenchPeer.Report(new BrokerUsage(GC.GetTotalAllocatedBytes(precise: true)));
    }

    public BrokerUsage Usage() => _peer.Ask<BrokerUsage>();

    /// <summary>Microseconds of CPU time in a second in which its clients are connected and silent.</summary>
    public double IdleCpu()
    {
        Thread.Sleep(100);
        double before = CpuNanoseconds();
        Thread.Sleep(1000);
        return (CpuNanoseconds() - before) / 1e3;
    }

    public void Dispose()
    {
        _peer.Dispose();
        Directory.Delete(DomainPath, recursive: true);
    }

    private double CpuNanoseconds() => Directory.EnumerateDirectories($"/proc/{_peer.ProcessId}/task")
        .Sum(thread => double.Parse(File.ReadAllText($"{thread}/schedstat").Split(' ')[0], CultureInfo.InvariantCulture));
}
