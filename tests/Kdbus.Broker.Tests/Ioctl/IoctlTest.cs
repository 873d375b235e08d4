namespace Kdbus.Broker.Tests;

/// <summary>Gives each test a raw client under <c>kdbus run --ioctl</c>, and native connections to the same bus.</summary>
public abstract class IoctlTest : IDisposable
{
    private protected const string Service = "org.example.Service";
    private protected const string RawService = "org.example.Raw";

    private readonly List<BusConnection> _connections = [];

    protected IoctlTest()
    {
        Raw = new TestProcess(
            $"TMPDIR={Scratch.Root}", "DOTNET_EnableDiagnostics=0", BrokerProcess.Executable, "run", "--ioctl", "--",
            "sh", "-c", "echo $KDBUS_DOMAIN; \"$@\"; cat", "-", PeerProcess.Host, PeerProcess.Install(Scratch), "ioctl");
        BusPath = DomainLocation.UserBusIn(Raw.ReadLine());
    }

    private protected static string MountedBus => DomainLocation.UserBusIn("/sys/fs/kdbus");

    private protected Scratch Scratch { get; } = new();

    /// <summary>The process is the broker. It goes on if the client is killed.</summary>
    private protected TestProcess Raw { get; }

    private protected string BusPath { get; }

    public void Dispose()
    {
        _connections.ForEach(connection => connection.Dispose());
        Raw.Dispose();
        Scratch.Dispose();
        GC.SuppressFinalize(this);
    }

    private protected void Do(params string[] orders) => Assert.All(orders, order => Assert.Equal("ok", Raw.Ask(order)));

    private protected int Number(string order) => int.Parse(Raw.Ask(order), null);

    private protected ConnectionId Hello()
    {
        Do($"open {MountedBus}");
        return new ConnectionId((ulong)Number("hello"));
    }

    /// <summary>Gives the ID of the thread. The order's answer is a later line.</summary>
    private protected int StartOnThread(string order)
    {
        int threadId = Number($"on-thread worker {order}");
        Assert.Equal("started", Raw.ReadLine());
        return threadId;
    }

    private protected BusConnection Native(string name = null, MetadataKinds metadata = MetadataKinds.None) =>
        Native(new ConnectOptions { ReceiveMetadata = metadata }, name);

    private protected BusConnection Native(ConnectOptions options, string name = null)
    {
        _connections.Add(BusConnection.Connect(BusPath, options));
        if (name is not null)
            _connections[^1].AcquireName(name);
        return _connections[^1];
    }
}
