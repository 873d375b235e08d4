using System.Runtime.InteropServices;

namespace Kdbus.Cli.Bench;

/// <summary>Eight clients that each call a service of their own over a lane, all at once: sixteen processes.</summary>
internal sealed class PairProbes(BrokerProcess broker, bool spin) : IDisposable
{
    private const int Pairs = 8;

    // Long enough for every process to be scheduled many times.
    private const ulong SampleNanoseconds = 250_000_000;

    private readonly List<BenchPeer> _clients = [];

    /// <summary>Calls until each time that it is told, and reports how often.</summary>
    public static void ServeCalls(bool spin)
    {
        using var client = new EchoClient(DomainLocation.Default, lanes: true, spin);
        BenchPeer.Report(true);
        for (ulong end = 0; BenchPeer.TryReadAll(BenchPeer.Parent, MemoryMarshal.AsBytes(new Span<ulong>(ref end)));)
        {
            long calls = 0;
            for (; Clock.Monotonic < end; calls++)
                client.Call();
            BenchPeer.Report(calls);
        }
    }

    /// <summary>All stop together, so a pair that is kept waiting cannot make up for it when the others are done.</summary>
    public double CallsPerSecond()
    {
        while (_clients.Count < Pairs)
        {
            _clients.Add(new BenchPeer(spin ? PeerRole.PairCaller : PeerRole.SleepyPairCaller, broker.DomainPath));
            _clients[^1].Read<bool>();
        }
        ulong end = Clock.Monotonic + SampleNanoseconds;
        _clients.ForEach(client => client.Socket.Write(BitConverter.GetBytes(end)));
        return _clients.Sum(client => client.Read<long>()) * 1e9 / SampleNanoseconds;
    }

    public void Dispose() => _clients.ForEach(client => client.Dispose());
}
