namespace Kdbus.Benchmark.Probes;

/// <summary>Eight clients that each call a service of their own over a lane, all at once: sixteen processes.</summary>
internal sealed class PairProbes(Lazy<BrokerProcess> broker, bool spin) : IDisposable
{
    private const int Pairs = 8;

    // Long enough for every process to be scheduled many times.
    private const ulong SampleNanoseconds = 250_000_000;

    private readonly List<PeerProcess> _clients = [];

    /// <summary>In the peer: reads a deadline, makes calls until then, and reports their number. Then it starts over.</summary>
    public static void RunCaller(bool spin)
    {
        using var client = new EchoClient(DomainLocation.Default, lanes: true, spin);
        PeerProcess.Parent.WriteValue(true);
        while (PeerProcess.Parent.TryRead(out ulong end))
        {
            long calls = 0;
            for (; Clock.Monotonic < end; calls++)
                client.Call();
            PeerProcess.Parent.WriteValue(calls);
        }
    }

    /// <summary>Counts the calls of all pairs. They stop together, so that none gets the machine to itself.</summary>
    public double CallsPerSecond()
    {
        while (_clients.Count < Pairs)
        {
            _clients.Add(BenchPeer.Start(spin ? PeerRole.PairCaller : PeerRole.NoSpinPairCaller, broker.Value.DomainPath));
            _clients[^1].Socket.Read<bool>();
        }
        ulong end = Clock.Monotonic + SampleNanoseconds;
        _clients.ForEach(client => client.Socket.WriteValue(end));
        return _clients.Sum(client => client.Socket.Read<long>()) * 1e9 / SampleNanoseconds;
    }

    public void Dispose() => _clients.ForEach(client => client.Dispose());
}
