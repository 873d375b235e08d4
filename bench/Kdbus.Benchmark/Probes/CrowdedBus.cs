namespace Kdbus.Benchmark.Probes;

/// <summary>
/// A broker of its own with a crowd of idle connections, half of them native and half D-Bus sockets, and the traffic that
/// must get past their names and rules. Nothing uses a lane. One thread runs all clients: with a third process, the time
/// would depend more on which two share a core than on the crowd.
/// </summary>
internal sealed class CrowdedBus : IDisposable
{
    private const int NamesEach = 10;
    private const int RulesEach = 20;
    private const string Topic = "bench.tick";
    private const string ServiceName = "org.example.Echo";
    private const string TemporaryName = "org.example.Passing";

    private static readonly Signal Tick = new(Topic);
    private static readonly ConnectOptions Idle = new() { Lanes = false, PoolSize = 1 << 20 };

    private readonly DisposableStack _parts = new();
    private readonly PayloadPattern _sent = new();
    private readonly PayloadPattern _received = new();
    private readonly byte[] _payload = new byte[PayloadPattern.SmallSize];
    private readonly BusConnection _client;
    private readonly BusConnection _service;
    private readonly BusConnection _subscriber;
    private readonly DBusSocketClient _emitter;
    private readonly DBusSocketClient _listener;

    public CrowdedBus(int idleConnections)
    {
        try
        {
            BrokerProcess broker = _parts.Add(new BrokerProcess());
            for (int i = 0; i < idleConnections; i += 2)
            {
                AddNamesAndRules(_parts.Add(BusConnection.Connect(broker.BusPath, Idle)), $"org.example.Idle{i}");
                AddNamesAndRules(_parts.Add(new DBusSocketClient(broker.BusPath)), $"org.example.Idle{i + 1}");
            }
            (_client, _service, _subscriber) = (ConnectBusy(broker), ConnectBusy(broker), ConnectBusy(broker));
            _service.AcquireName(ServiceName);
            _subscriber.Subscribe(Topic);
            _emitter = _parts.Add(new DBusSocketClient(broker.BusPath));
            _listener = _parts.Add(new DBusSocketClient(broker.BusPath));
            _listener.AddMatch($"type=signal,interface={DBusSocketClient.Interface}");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public void Call()
    {
        _sent.WriteNext(_payload);
        _client.Send(ServiceName, _payload, new SendOptions { ExpectReply = true });
        using (Message call = _service.Receive())
            call.Reply(call.Payload);
        using Message reply = _client.Receive();
        _received.CheckNext(reply.Payload);
    }

    public void Broadcast()
    {
        _sent.WriteNext(_payload);
        _client.Publish(Tick, _payload);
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
        _client.AcquireName(TemporaryName);
        _client.ReleaseName(TemporaryName);
    }

    public void Dispose() => _parts.Dispose();

    private static void AddNamesAndRules(BusConnection idle, string prefix)
    {
        for (int i = 0; i < NamesEach; i++)
            idle.AcquireName($"{prefix}.Name{i}");
        for (int i = 0; i < RulesEach; i++)
            idle.Subscribe($"{prefix}.Topic{i}");
        idle.Subscribe(MatchRule.NameRemoved($"{prefix}.Absent"));
    }

    private static void AddNamesAndRules(DBusSocketClient idle, string prefix)
    {
        for (int i = 0; i < NamesEach; i++)
            idle.RequestName($"{prefix}.Name{i}");
        for (int i = 0; i < RulesEach; i++)
            idle.AddMatch(i % 2 == 0 ? $"type=signal,interface={prefix},member=Signal{i}" : $"sender={prefix}.Name{i}");
        idle.AddMatch($"type=signal,sender=org.freedesktop.DBus,member=NameOwnerChanged,arg0={prefix}.Absent");
    }

    private BusConnection ConnectBusy(BrokerProcess broker) =>
        _parts.Add(BusConnection.Connect(broker.BusPath, new ConnectOptions { Lanes = false }));
}
