using Kdbus;

const string Name = "com.example.Shout";

return await Sample.RunAsync(() => args switch
{
    [] => DemoAsync(),
    ["activator"] => ActivateAsync(CancellationToken.None),
    ["serve"] => Task.Run(Serve),
    ["call", string text] => CallAsync(text),
    _ => throw new ArgumentException("Usage: Activation [activator | serve | call TEXT]"),
});

// Holds the name while the service is not running. The bus moves queued messages between the two as the name changes hands.
static async Task ActivateAsync(CancellationToken stop)
{
    using BusConnection activator = BusConnection.Connect(options: new() { Kind = ConnectionKind.Activator, Name = Name });
    while (true)
    {
        await activator.WaitForMessageAsync(stop);
        Console.WriteLine("The activator has a message, and starts the service.");
        await Sample.FinishAsync(Sample.Start("serve"));
    }
}

static void Serve()
{
    using BusConnection bus = BusConnection.Connect();
    bus.AcquireName(Name);
    do
    {
        while (bus.TryReceive(out Message call, timeout: TimeSpan.FromMilliseconds(200)))
        {
            using (call)
                call.Reply(call.Text.ToUpperInvariant());
        }
    }
    while (!bus.TryByeBye()); // Refused if a message has slipped in; any later one goes to the activator.
    Console.WriteLine("The service was idle, and has left.");
}

static async Task CallAsync(string text)
{
    await using BusConnection bus = await BusConnection.ConnectAsync();
    using Message reply = await bus.CallAsync(Name, text);
    Console.WriteLine($"{reply.Sender} answered: {reply.Text}");
}

static async Task DemoAsync()
{
    using BusConnection watcher = BusConnection.Connect();
    watcher.Subscribe(MatchRule.NameChanged(Name));
    using var stop = new CancellationTokenSource();
    Task activating = ActivateAsync(stop.Token);

    foreach (string text in (string[])["first", "second"])
    {
        await CallAsync(text);
        await foreach (Message message in watcher.ReceiveAllAsync())
        {
            if (message.Notification is NameChanged { NewOwner.Flags: NameFlags.Activator })
                break;
        }
    }

    await stop.CancelAsync();
    await activating.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
}
