using Kdbus.Comparison.Running;
using Tmds.DBus.Protocol;

namespace Kdbus.Comparison.Contenders;

/// <summary>Tmds.DBus.Protocol at both ends of a D-Bus program, with the payload as an array of bytes.</summary>
internal sealed class DBusContender(string name, Action<Stage> startBus, bool isOurs = false) : Contender(name)
{
    private const string ServiceName = "com.example.Echo";
    private const string EchoPath = "/com/example/Echo";
    private const string ByteArray = "ay";

    public override bool IsOurs => isOurs;

    public override void StartBus(Stage stage) => startBus(stage);

    public override async Task ServeAsync(string folder, Pattern pattern, Action ready)
    {
        using var bus = new DBusConnection(DBusPrograms.Address(folder));
        await bus.ConnectAsync();
        bus.AddMethodHandler(new Service(pattern));
        await bus.RequestNameAsync(ServiceName);
        ready();
        throw new IOException("The service lost its bus.", await bus.DisconnectedAsync());
    }

    public override async Task<EchoCall> ConnectAsync(string folder, Pattern pattern)
    {
        var bus = new DBusConnection(DBusPrograms.Address(folder));
        await bus.ConnectAsync();
        byte[] buffer = new byte[Pattern.MaxSize];
        return async size => pattern.CheckReply(
            await bus.CallMethodAsync(NewCall(size), static (reply, _) => reply.GetBodyReader().ReadArrayOfByte()));

        MessageBuffer NewCall(int size)
        {
            pattern.WriteRequest(buffer.AsSpan(0, size));
            using MessageWriter writer = bus.GetMessageWriter();
            writer.WriteMethodCallHeader(ServiceName, EchoPath, ServiceName, "Echo", ByteArray);
            writer.WriteArray(new ReadOnlySpan<byte>(buffer, 0, size));
            return writer.CreateMessage();
        }
    }

    private sealed class Service(Pattern pattern) : IPathMethodHandler
    {
        public string Path => EchoPath;

        public bool HandlesChildPaths => false;

        public ValueTask HandleMethodAsync(MethodContext context)
        {
            byte[] payload = context.Request.GetBodyReader().ReadArrayOfByte();
            pattern.CheckRequest(payload);
            using MessageWriter writer = context.CreateReplyWriter(ByteArray);
            writer.WriteArray(payload);
            context.Reply(writer.CreateMessage());
            return default;
        }
    }
}
