namespace Kdbus.Compatibility;

/// <summary>One use of the bus, with its service and its client. The two run in different processes.</summary>
internal abstract class Scenario(string name)
{
    public static IReadOnlyList<Scenario> All { get; } =
    [
        new BlockingCalls(),
        new AwaitedCalls(),
        new Headers(),
        new LongReplies(),
        new OrderedSends(),
        new ConcurrentSends(),
        new Timeouts(),
        new DroppedCalls(),
        new Signals(),
        new Memfds(),
        new AfBusPackets(),
        new TmdsCalls(),
    ];

    public string Name => name;

    protected string ServiceName => $"com.example.{GetType().Name}";

    public static Scenario Named(string name) => All.SingleOrDefault(scenario => scenario.Name == name)
        ?? throw new CheckFailedException($"'{name}' is not one of: {string.Join(' ', All.Select(scenario => scenario.Name))}");

    /// <summary>Returns once the service can be reached. The task ends only if the service fails.</summary>
    public abstract Task StartService(BusFolder folder);

    /// <summary>Throws if an outcome is wrong.</summary>
    public abstract void RunClient(ClientContext context);

    protected BusConnection ConnectService(BusFolder folder)
    {
        BusConnection bus = folder.Connect();
        bus.AcquireName(ServiceName);
        return bus;
    }

    /// <summary>Starts a service that blocks for each message.</summary>
    protected Task Serve(BusFolder folder, Action<BusConnection, Message> handle)
    {
        BusConnection bus = ConnectService(folder);
        return OwnThread.Run(() =>
        {
            foreach (Message message in bus.ReceiveAll())
                handle(bus, message);
        });
    }
}
