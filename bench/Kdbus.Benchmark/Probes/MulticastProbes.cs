namespace Kdbus.Benchmark.Probes;

/// <summary>One sender and eight receivers, each in its own process, on an AF_BUS bus whose master only admits them.</summary>
internal sealed class MulticastProbes(Lazy<BrokerProcess> broker) : IDisposable
{
    public const int Receivers = 8;
    public const int BatchLength = 256;

    private const ushort Prefix = 1;

    private readonly List<IDisposable> _parts = [];
    private readonly List<PeerProcess> _receivers = [];
    private readonly PayloadPattern _pattern = new();
    private readonly byte[][] _packets =
        [.. Enumerable.Range(0, BatchLength).Select(_ => new byte[PayloadPattern.SmallSize])];

    private AfBusSocket Sender => field ??= Start();

    private ReadOnlyMemory<byte>[] Batch => field ??= [.. _packets.Select(packet => packet.AsMemory())];

    /// <summary>In the peer: checks each packet, and tells the parent when one asks for an echo.</summary>
    public static void RunReceiver()
    {
        using var socket = new AfBusSocket();
        socket.Connect(BusPathIn(DomainLocation.Default));
        var pattern = new PayloadPattern();
        Span<byte> packet = stackalloc byte[PayloadPattern.SmallSize];
        while (!socket.ReceiveFrom(packet).IsEndOfStream)
        {
            pattern.CheckNext(packet);
            if (PayloadPattern.WantsEcho(packet))
                PeerProcess.Parent.WriteValue(true);
        }
    }

    public double OneByOne() => Measure(() => SendOne(wantsEcho: false));

    public double InBatches() => Measure(SendBatch);

    public void Dispose() => _parts.Concat(_receivers).ToList().ForEach(part => part.Dispose());

    private static string BusPathIn(string domain) => $"\0{domain}/multicast";

    private double Measure(Func<int> send)
    {
        // The first send starts the receivers, which must not be timed.
        Confirm();
        return Timing.MessagesPerSecond(send, Confirm);
    }

    private AfBusSocket Start()
    {
        using var listener = new AfBusSocket(domainPath: broker.Value.DomainPath);
        listener.Bind(BusPathIn(broker.Value.DomainPath));
        listener.Listen();
        while (_receivers.Count < Receivers)
        {
            _receivers.Add(BenchPeer.Start(PeerRole.MulticastReceiver, broker.Value.DomainPath));
            Admit().AddAddress(new AfBusAddress(Prefix, (ulong)_receivers.Count));
        }
        var sender = new AfBusSocket();
        _parts.Add(sender);
        sender.Connect(listener.Path!);
        Admit();
        return sender;

        AfBusSocket Admit()
        {
            AfBusSocket accepted = listener.Accept();
            _parts.Add(accepted);
            accepted.Join();
            return accepted;
        }
    }

    private int SendOne(bool wantsEcho)
    {
        _pattern.WriteNext(_packets[0], wantsEcho);
        Sender.SendTo(AfBusAddress.Multicast(Prefix), _packets[0]);
        return 1;
    }

    private int SendBatch()
    {
        foreach (byte[] packet in _packets)
            _pattern.WriteNext(packet);
        Sender.SendBatchTo(AfBusAddress.Multicast(Prefix), Batch);
        return BatchLength;
    }

    private void Confirm()
    {
        SendOne(wantsEcho: true);
        _receivers.ForEach(receiver => receiver.Socket.Read<bool>());
    }
}
