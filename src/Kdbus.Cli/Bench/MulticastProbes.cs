namespace Kdbus.Cli.Bench;

/// <summary>One sender and eight receivers, each in its own process, on an AF_BUS bus whose master only admits them.</summary>
internal sealed class MulticastProbes(BrokerProcess broker) : IDisposable
{
    public const int Receivers = 8;
    private const int BatchLength = 256;
    private const ushort Prefix = 1;

    private readonly List<IDisposable> _parts = [];
    private readonly List<BenchPeer> _receivers = [];
    private readonly Pattern _pattern = new();
    private readonly byte[][] _packets = [.. Enumerable.Range(0, BatchLength).Select(_ => new byte[Pattern.Size])];

    private AfBusSocket Sender => field ??= Start();

    private ReadOnlyMemory<byte>[] Batch => field ??= [.. _packets.Select(packet => packet.AsMemory())];

    public static void Receive()
    {
        using var socket = new AfBusSocket();
        socket.Connect(BusPathIn(DomainLocation.Default));
        var pattern = new Pattern();
        Span<byte> packet = stackalloc byte[Pattern.Size];
        while (!socket.ReceiveFrom(packet).IsEndOfStream)
        {
            pattern.CheckNext(packet);
            if (Pattern.WantsEcho(packet))
                BenchPeer.Report(true);
        }
    }

    public double OneByOne() => Timing.Rate(() => SendOne(wantsEcho: false), Confirm);

    public double InBatches() => Timing.Rate(SendBatch, Confirm);

    public void Dispose() => _parts.Concat(_receivers).ToList().ForEach(part => part.Dispose());

    private static string BusPathIn(string domain) => $"\0{domain}/multicast";

    private AfBusSocket Start()
    {
        using var listener = new AfBusSocket(domainPath: broker.DomainPath);
        listener.Bind(BusPathIn(broker.DomainPath));
        listener.Listen();
        while (_receivers.Count < Receivers)
        {
            _receivers.Add(new BenchPeer(PeerRole.MulticastReceiver, broker.DomainPath));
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
        _receivers.ForEach(receiver => receiver.Read<bool>());
    }
}
