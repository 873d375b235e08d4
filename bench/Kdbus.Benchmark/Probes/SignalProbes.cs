namespace Kdbus.Benchmark.Probes;

/// <summary>
/// One publisher and four subscribers, each in its own process, on the bus and on a bare socket to each. Nothing holds a
/// publisher back, so it sends bursts that fit the subscribers' queues, and waits after each until all have read it.
/// </summary>
internal sealed class SignalProbes(Lazy<BrokerProcess> broker) : IDisposable
{
    private const int Subscribers = 4;
    private const int BurstLength = 20_000;
    private const string Topic = "bench";

    private readonly Signal _signal = Topic;
    private readonly PayloadPattern _pattern = new();
    private readonly byte[] _payload = new byte[PayloadPattern.SmallSize];
    private readonly List<PeerProcess> _subscribers = [];
    private readonly List<PeerProcess> _socketReaders = [];
    private readonly PayloadPattern _socketPattern = new();
    private BusConnection? _publisher;

    /// <summary>In the peer: checks each signal, and echoes those that ask for it to the parent.</summary>
    public static void RunSubscriber()
    {
        using var bus = BusConnection.Connect(options: new ConnectOptions { SignalQueueDepth = BurstLength });
        bus.Subscribe(Topic);
        PeerProcess.Parent.WriteValue(true);
        PeerProcess.OnParentExit(bus.Dispose);
        var pattern = new PayloadPattern();
        foreach (Message signal in bus.ReceiveAll())
        {
            ReadOnlySpan<byte> payload = signal.Payload;
            pattern.CheckNext(payload);
            if (PayloadPattern.WantsEcho(payload))
                PeerProcess.Parent.Write(payload);
        }
    }

    public double Publish()
    {
        BusConnection publisher = _publisher ??= BusConnection.Connect(broker.Value.BusPath);
        while (_subscribers.Count < Subscribers)
        {
            _subscribers.Add(BenchPeer.Start(PeerRole.Subscriber, broker.Value.DomainPath));
            _subscribers[^1].Socket.Read<bool>();
        }
        return Measure(_subscribers, _pattern, () => publisher.Publish(_signal, _payload));
    }

    public double WriteToSockets()
    {
        while (_socketReaders.Count < Subscribers)
            _socketReaders.Add(BenchPeer.Start(PeerRole.SocketEcho));
        return Measure(_socketReaders, _socketPattern, () =>
        {
            foreach (PeerProcess reader in _socketReaders)
                reader.Socket.Write(_payload);
        });
    }

    public void Dispose()
    {
        _publisher?.Dispose();
        _subscribers.Concat(_socketReaders).ToList().ForEach(peer => peer.Dispose());
    }

    /// <summary>Returns the microseconds for each payload that <paramref name="send"/> gives to all readers.</summary>
    private double Measure(List<PeerProcess> readers, PayloadPattern pattern, Action send)
    {
        // The start of the readers must not be timed.
        SendBurst(1);
        return 1e6 / Timing.MessagesPerSecond(() => SendBurst(BurstLength), () => { });

        int SendBurst(int length)
        {
            for (int i = 1; i <= length; i++)
            {
                pattern.WriteNext(_payload, wantsEcho: i == length);
                send();
            }
            foreach (PeerProcess reader in readers)
            {
                reader.Socket.ReadExactly(_payload);
                pattern.CheckEcho(_payload);
            }
            return length;
        }
    }
}
