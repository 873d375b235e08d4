namespace Kdbus.Compatibility;

/// <summary>Awaited calls to a service that awaits, on a lane and through the broker.</summary>
internal sealed class AwaitedCalls() : Scenario("awaited-calls")
{
    public override async Task StartService(BusFolder folder)
    {
        await foreach (Message call in ConnectService(folder).ReceiveAllAsync())
            await call.ReplyAsync(call.Payload);
    }

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        context.OpenLane(bus.Id.ToString(), () => CallEachAsync(bus, [[1, 2, 3]]).Wait());
        context.Broker.WhileStopped(() => CallEachAsync(bus, Echo.LanePayloads()).Wait());
        CallEachAsync(bus, [Echo.Pattern(Echo.LaneLimit + 1), Echo.Pattern(2 << 20)]).Wait();
    }

    private async Task CallEachAsync(BusConnection bus, IEnumerable<byte[]> payloads)
    {
        foreach (byte[] payload in payloads)
            await Echo.CallAsync(bus, ServiceName, payload);
    }
}
