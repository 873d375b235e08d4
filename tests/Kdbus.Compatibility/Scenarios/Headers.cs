namespace Kdbus.Compatibility;

/// <summary>
/// Each field of a call and its reply arrives as it was sent, through the broker and on a lane. The values all differ: with
/// the defaults, both ends count the same cookies, and an echo works even if two fields have changed places.
/// </summary>
internal sealed class Headers() : Scenario("headers")
{
    private static readonly SendOptions CallOptions =
        new() { Cookie = 0x1112131415161718, PayloadType = new(0x2122232425262728) };

    private static readonly SendOptions ReplyOptions =
        new() { Cookie = 0x3132333435363738, PayloadType = new(0x4142434445464748) };

    public override Task StartService(BusFolder folder) => Serve(folder, (_, call) =>
        call.Reply(Describe(call.Sender, call.Destination.Name, call.Cookie, call.PayloadType), ReplyOptions));

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        CallByNameAndById(bus);
        context.OpenLane(bus.Id.ToString(), () => Call(bus, ServiceName));
        context.Broker.WhileStopped(() => CallByNameAndById(bus));
    }

    private static string Describe(ConnectionId sender, string? name, ulong cookie, PayloadType? type) =>
        $"from {sender} to {name ?? "an ID"}, cookie {cookie:x}, type {type?.Value:x}";

    /// <summary>Returns who answered.</summary>
    private static ConnectionId Call(BusConnection bus, Destination service)
    {
        using Message reply = bus.Call(service, default, CallOptions);
        Expect.Equal(Describe(bus.Id, service.Name, CallOptions.Cookie, CallOptions.PayloadType), reply.Text);
        Expect.Equal(CallOptions.Cookie, reply.ReplyCookie);
        Expect.Equal(ReplyOptions.Cookie, reply.Cookie);
        Expect.Equal(ReplyOptions.PayloadType, reply.PayloadType);
        return reply.Sender;
    }

    private void CallByNameAndById(BusConnection bus)
    {
        ConnectionId service = Call(bus, ServiceName);
        Expect.Equal(service, Call(bus, service));
    }
}
