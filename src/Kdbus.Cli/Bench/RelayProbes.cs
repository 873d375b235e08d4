namespace Kdbus.Cli.Bench;

/// <summary>
/// The baseline of a multicast: a relay process that writes each message to the blocking Unix socket of each of eight
/// receivers. Relay and receivers read as much at a time as there is.
/// </summary>
internal sealed class RelayProbes : IDisposable
{
    private readonly Pattern _pattern = new();
    private readonly byte[] _message = new byte[Pattern.Size];
    private BenchPeer? _relay;

    private Descriptor Relay => (_relay ??= new BenchPeer(PeerRole.Relay)).Socket;

    public static void Serve()
    {
        BenchPeer[] receivers =
            [.. Enumerable.Range(0, MulticastProbes.Receivers).Select(_ => new BenchPeer(PeerRole.SocketEcho))];
        byte[] echo = new byte[Pattern.Size];
        SocketProbes.ReadMessages(message =>
        {
            foreach (BenchPeer receiver in receivers)
                receiver.Socket.Write(message);
            if (Pattern.WantsEcho(message) && receivers.All(receiver => BenchPeer.TryReadAll(receiver.Socket, echo)))
                BenchPeer.Parent.Write(echo);
        });
        Array.ForEach(receivers, receiver => receiver.Dispose());
    }

    public double Multicast() => Timing.Rate(() => Send(wantsEcho: false), () =>
    {
        Send(wantsEcho: true);
        byte[] echo = new byte[Pattern.Size];
        BenchPeer.TryReadAll(Relay, echo);
        Pattern.CheckEcho(_message, echo);
    });

    public void Dispose() => _relay?.Dispose();

    private int Send(bool wantsEcho)
    {
        _pattern.WriteNext(_message, wantsEcho);
        Relay.Write(_message);
        return 1;
    }
}
