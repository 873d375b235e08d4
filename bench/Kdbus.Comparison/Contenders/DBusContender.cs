using Kdbus.Comparison.Running;
using Kdbus.Tmds;
using Tmds.DBus.Protocol;

namespace Kdbus.Comparison.Contenders;

/// <summary>Tmds.DBus.Protocol at both ends of a D-Bus program, with the payload as an array of bytes.</summary>
internal sealed class DBusContender(string name, Action<Stage> startBus, bool isOurs = false) : Contender(name)
{
    private const string ServiceName = "com.example.Echo";
    private const string EchoPath = "/com/example/Echo";
    private const string ByteArray = "ay";

    /// <summary>Whether both ends connect with <see cref="KdbusConnectionOptions"/>, which is all that differs.</summary>
    public bool IsNative { get; init; }

    public override bool IsOurs => isOurs;

    public override bool Spins => IsNative;

    public override void StartBus(Stage stage) => startBus(stage);

    public override async Task ServeAsync(string folder, Pattern pattern, Action ready)
    {
        using var bus = new DBusConnection(OptionsFor(folder));
        await bus.ConnectAsync();
        bus.AddMethodHandler(new Service(pattern));
        await bus.RequestNameAsync(ServiceName);
        ready();
        throw new IOException("The service lost its bus.", await bus.DisconnectedAsync());
    }

    public override async Task<EchoCall> ConnectAsync(string folder, Pattern pattern)
    {
        var bus = new DBusConnection(OptionsFor(folder));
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

    private DBusConnectionOptions OptionsFor(string folder) => IsNative
        ? new KdbusConnectionOptions(DBusPrograms.Address(folder))
        : new DBusConnectionOptions(DBusPrograms.Address(folder));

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
