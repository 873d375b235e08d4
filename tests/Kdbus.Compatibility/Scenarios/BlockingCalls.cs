namespace Kdbus.Compatibility;

/// <summary>Blocking calls to a blocking service, on a lane and through the broker.</summary>
internal sealed class BlockingCalls() : Scenario("blocking-calls")
{
    public override Task StartService(BusFolder folder) => Serve(folder, (_, call) => call.Reply(call.Payload));

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        context.OpenLane(bus, ServiceName);
        context.Broker.WhileStopped(() =>
        {
            foreach (byte[] payload in Echo.LanePayloads())
                Echo.Call(bus, ServiceName, payload);
        });

        foreach (int length in new[] { Echo.LaneLimit + 1, 100_000, 2 << 20 })
            Echo.Call(bus, ServiceName, Echo.Pattern(length));
        Expect.Fails(Errno.ESRCH, () => bus.Call("com.example.Nobody", "hello"));
    }
}
