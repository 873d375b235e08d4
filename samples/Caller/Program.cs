using System.Diagnostics;
using Kdbus;

const string Name = "com.example.Caller";

return await Sample.RunAsync(() => args switch
{
    [] => DemoAsync(),
    ["call"] => CallAsync(),
    _ => throw new ArgumentException("Usage: Caller [call]"),
});

static async Task DemoAsync()
{
    using BusConnection bus = BusConnection.Connect(options: new() { MaxPayloadLength = 0 });
    bus.AcquireName(Name);
    using Process client = Sample.Start("call");
    AnswerOneCall(bus);
    await Sample.FinishAsync(client);
}

static void AnswerOneCall(BusConnection bus)
{
    using Message call = bus.Receive();
    if (call.GetSenderAtConnect() is { } caller) // Or: await call.GetSenderAtConnectAsync()
        call.Reply($"You connected as process {caller.ProcessId} of user {caller.UserId}");
    else
        call.Reply("I cannot tell who you are");
}

static async Task CallAsync()
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    using Message reply = await bus.CallAsync(Name, default);
    Console.WriteLine($"Process {Environment.ProcessId} was told: {reply.Text}");
}
