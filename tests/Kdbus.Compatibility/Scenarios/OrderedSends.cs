using System.Text;

namespace Kdbus.Compatibility;

/// <summary>Numbered messages arrive once and in order: all on a lane, and then with some through the broker.</summary>
internal sealed class OrderedSends() : Scenario("ordered-sends")
{
    // Even if the service reads none meanwhile, these fit a lane's ring, and the broker's quota of 256 unread messages.
    private const int Count = 200;

    public override Task StartService(BusFolder folder)
    {
        var received = new List<string>();
        return Serve(folder, (_, message) =>
        {
            if (message.IsCall)
            {
                message.Reply(string.Join(' ', received));
                received.Clear();
            }
            else
            {
                received.Add(message.Text.TrimEnd());
            }
        });
    }

    public override void RunClient(ClientContext context)
    {
        using BusConnection bus = context.Folder.Connect();
        context.OpenLane(bus.Id.ToString(), () => Expect.Equal("", TakeReceived(bus)));
        context.Broker.WhileStopped(() => SendInEachWay(bus, number => $"{number}"));
        SendInEachWay(bus, number => $"{number}".PadRight(number % 7 == 0 ? Echo.LaneLimit + 1 : 0));
    }

    private void SendInEachWay(BusConnection bus, Func<int, string> text)
    {
        ReadOnlyMemory<byte>[] payloads = [.. Enumerable.Range(0, Count).Select(number => Encoding.UTF8.GetBytes(text(number)))];
        string expected = string.Join(' ', Enumerable.Range(0, Count));

        foreach (ReadOnlyMemory<byte> payload in payloads)
            bus.Send(ServiceName, payload);
        Expect.Equal(expected, TakeReceived(bus));

        SendEachAsync(bus, payloads).Wait();
        Expect.Equal(expected, TakeReceived(bus));

        bus.SendBatch(ServiceName, payloads);
        Expect.Equal(expected, TakeReceived(bus));
    }

    private async Task SendEachAsync(BusConnection bus, ReadOnlyMemory<byte>[] payloads)
    {
        foreach (ReadOnlyMemory<byte> payload in payloads)
            await bus.SendAsync(ServiceName, payload);
    }

    private string TakeReceived(BusConnection bus)
    {
        using Message reply = bus.Call(ServiceName, default);
        return reply.Text;
    }
}
