namespace Kdbus.Benchmark.Probes;

/// <summary>A connection, and a service in another process that echoes its calls.</summary>
internal sealed class EchoClient : IDisposable
{
    public static readonly SendOptions WaitForRoom = new() { WaitForRoom = true };

    private readonly PeerProcess _peer;
    private readonly byte[] _request = new byte[PayloadPattern.SmallSize];

    public EchoClient(string domain, bool lanes, bool spin = true)
    {
        _peer = BenchPeer.Start(spin ? PeerRole.BusEcho : PeerRole.NoSpinBusEcho, domain);
        Service = _peer.Socket.Read<ConnectionId>();
        Connection = BusConnection.Connect(DomainLocation.UserBusIn(domain), new ConnectOptions { Lanes = lanes, Spin = spin });
    }

    public BusConnection Connection { get; }

    public ConnectionId Service { get; }

    /// <summary>Writes the 64-byte payloads. The service fails on any that is not the next one from here.</summary>
    public PayloadPattern Pattern { get; } = new();

    /// <summary>In the peer: checks and echoes 64-byte payloads. Of any other, it returns the first and last byte.</summary>
    public static void Serve(bool spin)
    {
        var connection = BusConnection.Connect(null, new ConnectOptions { Lanes = true, Spin = spin });
        PeerProcess.Parent.WriteValue(connection.Id);
        PeerProcess.OnParentExit(connection.Dispose);

        var pattern = new PayloadPattern();
        foreach (Message message in connection.ReceiveAll())
        {
            ReadOnlySpan<byte> payload = message.Payload;
            bool isSmall = payload.Length == PayloadPattern.SmallSize;
            if (isSmall)
                pattern.CheckNext(payload);
            if (message.IsCall)
                message.Reply(isSmall ? payload : (ReadOnlySpan<byte>)[payload[0], payload[^1]]);
        }
    }

    public void Call()
    {
        Pattern.WriteNext(_request);
        using Message reply = Connection.Call(Service, _request, WaitForRoom);
        Pattern.CheckEcho(reply.Payload);
    }

    public void Dispose()
    {
        Connection.Dispose();
        _peer.Dispose();
    }
}
