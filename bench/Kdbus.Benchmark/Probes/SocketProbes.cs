namespace Kdbus.Benchmark.Probes;

/// <summary>Measures a bare Unix socket to another process, as the baseline of <see cref="BusProbes"/>.</summary>
internal sealed class SocketProbes : IDisposable
{
    private readonly PeerProcess _service;
    private readonly SocketBaseline _client;

    public SocketProbes(bool spin)
    {
        _service = BenchPeer.Start(spin ? PeerRole.SpinningSocketEcho : PeerRole.SocketEcho);
        _client = new SocketBaseline(_service.Socket.WithSpin(spin));

        // The start of the service must not be timed.
        _client.Call();
    }

    public double Call() => Timing.MedianMicroseconds(() => _client.Call());

    public double StreamOneByOne() => Timing.MessagesPerSecond(SendOneByOne, () => _client.Call());

    public double StreamInBatches() => Timing.MessagesPerSecond(() => _client.Send(BusProbes.BatchLength), () => _client.Call());

    public void Dispose() => _service.Dispose();

    private int SendOneByOne()
    {
        for (int i = 0; i < BusProbes.SendsPerClockReading; i++)
            _client.Send(1);
        return BusProbes.SendsPerClockReading;
    }
}
