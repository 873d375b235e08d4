namespace Kdbus.Benchmark.Workloads;

/// <summary>What carries the calls.</summary>
internal enum Carrier
{
    Bus,
    Socket,
}

/// <summary>
/// How one client process calls an echo service in another. Unless a property says otherwise, one connection with default options
/// makes blocking calls back to back. It holds no references, so that it can be sent to those processes as bytes.
/// </summary>
internal readonly record struct Workload(Carrier Carrier)
{
    public const string ServiceName = "com.example.Echo";

    /// <summary>Whether both ends await. Otherwise both block, and each loop of calls has a thread.</summary>
    public bool IsAwaited { get; init; }

    public int Connections { get; init; } = 1;

    /// <summary>How many loops of calls share each connection. More than one needs <see cref="IsAwaited"/>.</summary>
    public int LoopsPerConnection { get; init; } = 1;

    /// <summary>The size of a request. The service reads all of a large one, and answers with its first 64 bytes.</summary>
    public int RequestSize { get; init; } = PayloadPattern.SmallSize;

    public bool HasLargeRequests => RequestSize > PayloadPattern.SmallSize;

    /// <summary>Whether calls are a millisecond apart.</summary>
    public bool IsPaced { get; init; }

    /// <summary>Connections of a third process that call the service before each turn, and are silent during it.</summary>
    public int QuietConnections { get; init; }

    /// <summary>Whether the bus's service asks for the credentials of each message, and checks them.</summary>
    public bool ReadsCredentials { get; init; }

    /// <summary>How long the bus's service computes before it replies.</summary>
    public TimeSpan HandlerTime { get; init; }

    public bool HasLanesOff { get; init; }

    /// <summary>Whether client, service and broker all sleep without polling first.</summary>
    public bool HasSpinOff { get; init; }

    public int Loops => Connections * LoopsPerConnection;

    public ConnectOptions ClientOptions => new() { Lanes = !HasLanesOff, Spin = !HasSpinOff };

    public ConnectOptions ServiceOptions =>
        ReadsCredentials ? ClientOptions with { ReceiveMetadata = MetadataKinds.Credentials } : ClientOptions;

    /// <summary>The same calls on bare sockets.</summary>
    public Workload OnSockets => this with { Carrier = Carrier.Socket, ReadsCredentials = false };
}
