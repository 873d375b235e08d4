namespace Kdbus.Cli.Bench;

/// <summary>
/// A broker of its own with a crowd of idle connections, half of them native and half D-Bus sockets, and the traffic that
/// must get past their names and rules. Nothing uses a lane.
/// </summary>
internal sealed class CrowdedBus : IDisposable
{
    private const int NamesEach = 10;
    private const int RulesEach = 20;
    private const string Topic = "bench.tick";
    private const string PassingName = "org.example.Passing";

    private static readonly Signal Tick = new(Topic);
    private static readonly ConnectOptions Idle = new() { Lanes = false, PoolSize = 1 << 20 };

    private readonly Stack<IDisposable> _parts = [];
    private readonly Pattern _sent = new();
    private readonly Pattern _received = new();
    private readonly byte[] _payload = new byte[Pattern.Size];
    private readonly EchoClient _client;
    private readonly BusConnection _subscriber;
    private readonly DBusSocketClient _emitter;
    private readonly DBusSocketClient _listener;

    public CrowdedBus(int idleConnections)
    {
        try
        {
            BrokerProcess broker = Keep(new BrokerProcess());
            for (int i = 0; i < idleConnections; i += 2)
            {
                Occupy(Keep(BusConnection.Connect(broker.BusPath, Idle)), $"org.example.Idle{i}");
                Occupy(Keep(new DBusSocketClient(broker.BusPath)), $"org.example.Idle{i + 1}");
            }
            _client = Keep(new EchoClient(broker.DomainPath, lanes: false));
            _subscriber = Keep(BusConnection.Connect(broker.BusPath, new ConnectOptions { Lanes = false }));
            _subscriber.Subscribe(Topic);
            (_emitter, _listener) = (Keep(new DBusSocketClient(broker.BusPath)), Keep(new DBusSocketClient(broker.BusPath)));
            _listener.AddMatch($"type=signal,interface={DBusSocketClient.Interface}");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public void Call() => _client.CallByName();

    public void Broadcast()
    {
        _sent.WriteNext(_payload);
        _client.Connection.Publish(Tick, _payload);
        using Message signal = _subscriber.Receive();
        _received.CheckNext(signal.Payload);
    }

    public void EmitDBusSignal()
    {
        _sent.WriteNext(_payload);
        _emitter.Emit(_payload);
        _received.CheckNext(_listener.ReceiveSignal());
    }

    public void ChangeName()
    {
        _client.Connection.AcquireName(PassingName);
        _client.Connection.ReleaseName(PassingName);
    }

    public void Dispose()
    {
        while (_parts.TryPop(out IDisposable? part))
            part.Dispose();
    }

    private static void Occupy(BusConnection idle, string stem)
    {
        for (int i = 0; i < NamesEach; i++)
            idle.AcquireName($"{stem}.Name{i}");
        for (int i = 0; i < RulesEach; i++)
            idle.Subscribe($"{stem}.Topic{i}");
        idle.Subscribe(MatchRule.NameRemoved($"{stem}.Absent"));
    }

    private static void Occupy(DBusSocketClient idle, string stem)
    {
        for (int i = 0; i < NamesEach; i++)
            idle.RequestName($"{stem}.Name{i}");
        for (int i = 0; i < RulesEach; i++)
            idle.AddMatch(i % 2 == 0 ? $"type=signal,interface={stem},member=Signal{i}" : $"sender={stem}.Name{i}");
        idle.AddMatch($"type=signal,sender=org.freedesktop.DBus,member=NameOwnerChanged,arg0={stem}.Absent");
    }

    private T Keep<T>(T part) where T : IDisposable
    {
        _parts.Push(part);
        return part;
    }
}
