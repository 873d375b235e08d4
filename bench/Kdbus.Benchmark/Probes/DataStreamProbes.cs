using Kdbus.Benchmark.DataStreams;

namespace Kdbus.Benchmark.Probes;

/// <summary>Measures a data stream of one sample size to another process, on a bus of its own.</summary>
internal sealed class DataStreamProbes : IDisposable
{
    private readonly DisposableStack _parts = new();
    private readonly SampleExchange _exchange;
    private readonly int _size;

    public DataStreamProbes(int size)
    {
        try
        {
            BrokerProcess broker = _parts.Add(new BrokerProcess());
            StreamLink link = _parts.Add(StreamLink.OfClient(broker.BusPath, size));
            PeerProcess service = _parts.Add(BenchPeer.Start(PeerRole.DataStreamService, broker.DomainPath));
            (_exchange, _size) = (new SampleExchange(link, service.Socket), size);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>In the peer: answers samples.</summary>
    public static void Serve()
    {
        using var link = StreamLink.OfService(DomainLocation.UserBusIn(DomainLocation.Default));
        SampleExchange.Serve(link, PeerProcess.Parent);
    }

    public double RoundTrip() => _exchange.Microseconds(_size);

    public double UntouchedRoundTrip() => _exchange.Microseconds(_size, SampleWork.Untouched);

    public (double Client, double Service) AllocatedPerSample() => _exchange.AllocatedPerSample();

    public void Dispose() => _parts.Dispose();
}
