using System.Diagnostics;
using Kdbus;

return await Sample.RunAsync(() => args switch
{
    [] => DemoAsync(),
    ["serve"] => ServeAsync(),
    ["call", string text] => CallAsync(text),
    _ => throw new ArgumentException("Usage: Echo [serve | call TEXT]"),
});

static async Task ServeAsync()
{
    await using BusConnection bus = await BusConnection.ConnectAsync(options: new() { MaxPayloadLength = 1 << 30 });
    await bus.AcquireNameAsync("com.example.Echo");
    await foreach (Message call in bus.ReceiveAllAsync())
        call.Reply(call.Payload);
}

static async Task CallAsync(string text)
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    using Message reply = await bus.CallAsync("com.example.Echo", text);
    Console.WriteLine($"{reply.Sender} answered: {reply.Text}");
}

static async Task DemoAsync()
{
    using BusConnection bus = BusConnection.Connect();
    bus.Subscribe(MatchRule.NameAdded("com.example.Echo"));
    using Process service = Sample.Start("serve");
    try
    {
        if (!bus.TryReceive(out Message nameAdded, TimeSpan.FromMinutes(1)))
            throw new IOException("The service did not take its name.");
        nameAdded.Dispose();
        await Sample.FinishAsync(Sample.Start("call", "Hello, bus"));
    }
    finally
    {
        service.Kill();
    }
}
