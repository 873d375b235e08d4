namespace Kdbus.Cli.Bench;

/// <summary>A connection, and a service in another process that echoes its calls.</summary>
internal sealed class EchoClient : IDisposable
{
    public static readonly SendOptions Patient = new() { WaitForRoom = true };

    private readonly BenchPeer _peer;
    private readonly byte[] _request = new byte[Pattern.Size];

    public EchoClient(string domain, bool lanes, bool spin = true)
    {
        _peer = new BenchPeer(spin ? PeerRole.BusEcho : PeerRole.SleepyBusEcho, domain);
        Service = _peer.Read<ConnectionId>();
        Connection = BusConnection.Connect(DomainLocation.UserBusIn(domain), new ConnectOptions { Lanes = lanes, Spin = spin });
    }

    public BusConnection Connection { get; }

    public ConnectionId Service { get; }

    /// <summary>The service expects every 64-byte payload to be the next of this.</summary>
    public Pattern Pattern { get; } = new();

    /// <summary>Of a payload of any other size, it returns the first and last byte.</summary>
    public static void Serve(bool spin)
    {
        var connection = BusConnection.Connect(null, new ConnectOptions { Lanes = true, Spin = spin });
        BenchPeer.Report(connection.Id);
        BenchPeer.OnParentExit(connection.Dispose);

        var pattern = new Pattern();
        foreach (Message message in connection.ReceiveAll())
        {
            ReadOnlySpan<byte> payload = message.Payload;
            if (payload.Length == Pattern.Size)
                pattern.CheckNext(payload);
            if (message.IsCall)
                message.Reply(payload.Length == Pattern.Size ? payload : (ReadOnlySpan<byte>)[payload[0], payload[^1]]);
        }
    }

    public void Call()
    {
        Pattern.WriteNext(_request);
        using Message reply = Connection.Call(Service, _request, Patient);
        Pattern.CheckEcho(_request, reply.Payload);
    }

    public void Dispose()
    {
        Connection.Dispose();
        _peer.Dispose();
    }
}
