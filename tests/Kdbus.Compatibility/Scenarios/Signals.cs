namespace Kdbus.Compatibility;

/// <summary>A subscriber gets the signals with its topics and no others, in order, and the bus's own notifications.</summary>
internal sealed class Signals() : Scenario("signals")
{
    private const int Count = 50;
    private const string NewName = "com.example.Announced";

    public override Task StartService(BusFolder folder) => Serve(folder, (bus, call) =>
    {
        for (int i = 0; i < Count; i++)
        {
            bus.Publish(new Signal("weather", "city:Rome"), $"sun {i}");
            bus.Publish(new Signal("weather", "city:Oslo"), $"snow {i}");
        }
        bus.AcquireName(NewName);
        call.Reply();
    });

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        using Subscription weather = bus.Subscribe("weather", "city:Oslo");
        using Subscription names = bus.Subscribe(MatchRule.NameAdded(NewName));
        using Message reply = bus.Call(ServiceName, default);

        for (int i = 0; i < Count; i++)
        {
            using Message signal = bus.Receive();
            Expect.Equal((true, reply.Sender, $"snow {i}"), (signal.IsSignal, signal.Sender, signal.Text));
            Expect.Equal("weather city:Oslo", string.Join(' ', signal.Topics));
        }
        using Message last = bus.Receive();
        Expect.Equal(reply.Sender, (last.Notification as NameAdded)?.Owner.Id);
    }
}
