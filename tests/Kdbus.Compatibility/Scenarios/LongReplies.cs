namespace Kdbus.Compatibility;

/// <summary>Calls that take a lane, and whose replies are too long for it. The broker holds those for the caller.</summary>
internal sealed class LongReplies() : Scenario("long-replies")
{
    public override Task StartService(BusFolder folder) =>
        Serve(folder, (_, call) => call.Reply(Echo.Pattern(BitConverter.ToInt32(call.Payload))));

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        SentCounts before = context.OpenLane(bus.Id.ToString(), () => AskFor(bus, 16));
        foreach (int length in new[] { Echo.LaneLimit + 1, 16, 100_000, 16, 2 << 20 })
            AskFor(bus, length);
        Expect.Equal(before.ThroughBroker, context.CountSent(bus.Id.ToString()).ThroughBroker);
    }

    private void AskFor(BusConnection bus, int length)
    {
        using Message reply = bus.Call(ServiceName, BitConverter.GetBytes(length));
        Expect.Bytes(Echo.Pattern(length), reply.Payload);
    }
}
