namespace Kdbus.Compatibility;

/// <summary>A call that its receiver drops unread fails with EPIPE, through the broker and on a lane.</summary>
internal sealed class DroppedCalls() : Scenario("dropped-calls")
{
    private const string Unwanted = "unwanted";

    public override Task StartService(BusFolder folder)
    {
        BusConnection bus = ConnectService(folder);
        return OwnThread.Run(() =>
        {
            while (true)
            {
                if (PeekText(bus) == Unwanted)
                {
                    Expect.Equal(true, bus.TryDrop());
                    continue;
                }
                using Message call = bus.Receive();
                call.Reply(call.Payload);
            }
        });
    }

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        Expect.Fails(Errno.EPIPE, () => bus.Call(ServiceName, Unwanted));

        context.OpenLane(bus, ServiceName);
        context.Broker.WhileStopped(() =>
        {
            Expect.Fails(Errno.EPIPE, () => bus.Call(ServiceName, Unwanted));
            Expect.Fails(Errno.EPIPE, () => bus.CallAsync(ServiceName, Unwanted).AsTask().GetAwaiter().GetResult());
            Echo.Call(bus, ServiceName, Echo.Pattern(64));
        });
    }

    private static string PeekText(BusConnection bus)
    {
        Message next;
        while (!bus.TryPeek(out next))
            bus.WaitForMessage();
        using (next)
            return next.Text;
    }
}
