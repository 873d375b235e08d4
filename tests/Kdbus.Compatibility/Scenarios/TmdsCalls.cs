using Kdbus.Tmds;
using Tmds.DBus.Protocol;
using DBusMatchRule = Tmds.DBus.Protocol.MatchRule;

namespace Kdbus.Compatibility;

/// <summary>D-Bus calls between two users of Kdbus.Tmds, on a lane and through the broker, and a D-Bus signal.</summary>
internal sealed class TmdsCalls() : Scenario("tmds"), IPathMethodHandler
{
    private const string Interface = "com.example.Test";

    public string Path => "/test";

    public bool HandlesChildPaths => false;

    public override Task StartService(BusFolder folder)
    {
        DBusConnection bus = Connect(folder);
        bus.AddMethodHandler(this);
        bus.RequestNameAsync(ServiceName).Wait();
        return FailWhenDisconnectedAsync(bus);
    }

    public override void RunClient(ClientContext context)
    {
        using DBusConnection bus = Connect(context.Folder);
        context.OpenLane(bus.UniqueName!, () => Call(bus, "Echo", "hello"));
        context.Broker.WhileStopped(() =>
        {
            for (int i = 0; i < 500; i++)
                Call(bus, "Echo", $"call {i}");
        });
        Call(bus, "Echo", new string('x', 100_000));

        var heard = new TaskCompletionSource<string>();
        using IDisposable match = bus.AddMatchAsync(
            new DBusMatchRule { Type = MessageType.Signal, Interface = Interface, Member = "Announced" },
            (signal, _) => heard.TrySetResult(signal.GetBodyReader().ReadString()),
            _ => { },
            emitOnCapturedContext: false).AsTask().Result;
        Call(bus, "Announce", "news");
        Expect.Equal("news", heard.Task.Result);
    }

    public ValueTask HandleMethodAsync(MethodContext context)
    {
        string text = context.Request.GetBodyReader().ReadString();
        if (context.Request.MemberAsString == "Announce")
        {
            using MessageWriter signal = context.Connection.GetMessageWriter();
            signal.WriteSignalHeader(null, Path, Interface, "Announced", "s");
            signal.WriteString(text);
            context.Connection.TrySendMessage(signal.CreateMessage());
        }
        using MessageWriter reply = context.CreateReplyWriter("s");
        reply.WriteString(text);
        context.Reply(reply.CreateMessage());
        return default;
    }

    private static DBusConnection Connect(BusFolder folder)
    {
        var bus = new DBusConnection(new KdbusConnectionOptions($"unix:path={folder.Endpoint}") { Spin = false });
        bus.ConnectAsync().AsTask().Wait();
        return bus;
    }

    private static async Task FailWhenDisconnectedAsync(DBusConnection bus) =>
        throw new CheckFailedException($"the Tmds service was disconnected: {await bus.DisconnectedAsync()}");

    private void Call(DBusConnection bus, string member, string text)
    {
        using MessageWriter call = bus.GetMessageWriter();
        call.WriteMethodCallHeader(ServiceName, Path, Interface, member, "s");
        call.WriteString(text);
        Expect.Equal(text, bus.CallMethodAsync(call.CreateMessage(), (reply, _) => reply.GetBodyReader().ReadString()).Result);
    }
}
