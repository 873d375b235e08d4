namespace Kdbus.Compatibility;

/// <summary>Many calls and sends that are not awaited one by one. An older broker gives the library no help with them.</summary>
internal sealed class ConcurrentSends() : Scenario("concurrent-sends")
{
    // The library of 0.1.0 neither lets calls beyond the limit wait, nor keeps the order of sends that have to.
    private static readonly int Count = typeof(BusConnection).Assembly.GetName().Version! < new Version(0, 2) ? 100 : 1000;

    public override Task StartService(BusFolder folder)
    {
        var received = new List<string>();
        return Serve(folder, (_, message) =>
        {
            if (!message.IsCall)
                received.Add(message.Text);
            else
                message.Reply(message.Text == "report" ? string.Join(' ', received) : message.Text);
        });
    }

    public override void RunClient(ClientContext context) => RunAsync(context.Folder).Wait();

    private static async Task<string> TextOf(ValueTask<Message> call)
    {
        using Message reply = await call;
        return reply.Text;
    }

    private async Task RunAsync(BusFolder folder)
    {
        await using BusConnection bus = folder.Connect();
        string[] texts = [.. Enumerable.Range(0, Count).Select(number => $"{number}")];
        string expected = string.Join(' ', texts);

        await Task.WhenAll(texts.Select(text => bus.SendAsync(ServiceName, text, new() { WaitForRoom = true }).AsTask()));
        Expect.Equal(expected, await TextOf(bus.CallAsync(ServiceName, "report", new() { WaitForRoom = true })));
        string[] replies = await Task.WhenAll(texts.Select(text => TextOf(bus.CallAsync(ServiceName, text))));
        Expect.Equal(expected, string.Join(' ', replies));
    }
}
