using System.Diagnostics;
using Kdbus;

return await Sample.RunAsync(() => args switch
{
    [] => DemoAsync(),
    ["subscribe", string city] => SubscribeAsync(city),
    ["publish"] => PublishAsync(),
    _ => throw new ArgumentException("Usage: PubSub [subscribe CITY | publish]"),
});

static async Task SubscribeAsync(string city)
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    bus.Subscribe("weather", $"city:{city}");
    bus.Subscribe("closing");
    bus.Publish("subscribed");

    await foreach (Message signal in bus.ReceiveAllAsync())
    {
        if (signal.Topics.Contains("closing"))
            break;
        Console.WriteLine($"The subscriber for {city} got: {signal.Text}");
    }
}

static async Task PublishAsync()
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    bus.Publish(new Signal("weather", "city:Oslo"), "snow in Oslo");
    bus.Publish(new Signal("weather", "city:Lima"), "fog in Lima");
    bus.Publish(new Signal("traffic", "city:Oslo"), "a jam in Oslo");
    bus.Publish("closing");
}

static async Task DemoAsync()
{
    using BusConnection bus = BusConnection.Connect();
    bus.Subscribe("subscribed");
    Process[] subscribers = [Sample.Start("subscribe", "Oslo"), Sample.Start("subscribe", "Lima")];

    // A signal reaches only those who have subscribed by the time it is sent.
    foreach (Process _ in subscribers)
        bus.Receive().Dispose();
    await Sample.FinishAsync([Sample.Start("publish"), .. subscribers]);
}
