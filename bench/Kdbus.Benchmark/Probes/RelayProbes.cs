namespace Kdbus.Benchmark.Probes;

/// <summary>
/// The baseline of <see cref="MulticastProbes"/>: a relay process that copies messages to the blocking Unix socket of each
/// receiver. If <paramref name="batched"/>, the sender and the relay write many messages at a time, and otherwise one.
/// </summary>
internal sealed class RelayProbes(bool batched) : IDisposable
{
    private const int Size = PayloadPattern.SmallSize;

    private PeerProcess? _relay;
    private SocketBaseline? _sender;

    /// <summary>In the peer: starts the receivers and relays to them. It echoes a message once all of them have.</summary>
    public static void RunRelay(bool batched)
    {
        PeerProcess[] receivers =
            [.. Enumerable.Range(0, MulticastProbes.Receivers).Select(_ => BenchPeer.Start(PeerRole.SocketEcho))];
        var reader = new PayloadReader(PeerProcess.Parent);
        byte[] echo = new byte[Size];
        while ((batched ? reader.ReadAvailable(Size) : reader.Read()) is { IsEmpty: false } messages)
        {
            foreach (PeerProcess receiver in receivers)
                receiver.Socket.Write(messages);

            // The sender waits for an echo, so only the last message can ask for one.
            if (!PayloadPattern.WantsEcho(messages[^Size..]))
                continue;
            foreach (PeerProcess receiver in receivers)
                receiver.Socket.ReadExactly(echo);
            PeerProcess.Parent.Write(echo);
        }
        Array.ForEach(receivers, receiver => receiver.Dispose());
    }

    public double Multicast()
    {
        SocketBaseline sender = _sender ??= Start();
        return Timing.MessagesPerSecond(() => sender.Send(batched ? MulticastProbes.BatchLength : 1), () => sender.Call());
    }

    public void Dispose() => _relay?.Dispose();

    /// <summary>Starts the relay, and waits until every receiver has answered.</summary>
    private SocketBaseline Start()
    {
        _relay = BenchPeer.Start(batched ? PeerRole.BatchingRelay : PeerRole.Relay);
        var sender = new SocketBaseline(_relay.Socket);
        sender.Call();
        return sender;
    }
}
