using Kdbus.Comparison.Running;
using Kdbus.Tmds;
using Tmds.DBus.Protocol;

namespace Kdbus.Comparison.Contenders;

/// <summary>Tmds.DBus.Protocol at both ends of a D-Bus program, with the payload as an array of bytes.</summary>
internal sealed class DBusContender(string name, Action<Workspace> startBus, bool isOurs = false) : Contender(name)
{
    private const string ServiceName = "com.example.Echo";
    private const string EchoPath = "/com/example/Echo";
    private const string ByteArray = "ay";

    /// <summary>Whether both ends connect with <see cref="KdbusConnectionOptions"/>, which is all that differs.</summary>
    public bool IsNative { get; init; }

    public override bool IsOurs => isOurs;

    public override bool Spins => IsNative;

    /// <summary>Calls the echo service, and returns the payload of its reply. The request is copied at once.</summary>
    public static Task<byte[]> EchoAsync(DBusConnection bus, ReadOnlySpan<byte> payload)
    {
        using MessageWriter writer = bus.GetMessageWriter();
        writer.WriteMethodCallHeader(ServiceName, EchoPath, ServiceName, "Echo", ByteArray);
        writer.WriteArray(payload);
        return bus.CallMethodAsync(writer.CreateMessage(), static (reply, _) => reply.GetBodyReader().ReadArrayOfByte());
    }

    public override void StartBus(Workspace workspace) => startBus(workspace);

    public override async Task ServeAsync(string folder, Action ready)
    {
        using var bus = new DBusConnection(OptionsFor(folder));
        await bus.ConnectAsync();
        bus.AddMethodHandler(new Service(new PayloadPattern()));
        await bus.RequestNameAsync(ServiceName);
        ready();
        throw new IOException("The service lost its bus.", await bus.DisconnectedAsync());
    }

    public override async Task<EchoCall> ConnectAsync(string folder)
    {
        var bus = new DBusConnection(OptionsFor(folder));
        await bus.ConnectAsync();
        var pattern = new PayloadPattern();
        byte[] buffer = new byte[PayloadPattern.MaxSize];
        return async size =>
        {
            pattern.WriteNext(buffer.AsSpan(0, size));
            pattern.CheckEcho(await EchoAsync(bus, buffer.AsSpan(0, size)));
        };
    }

    private DBusConnectionOptions OptionsFor(string folder) => IsNative
        ? new KdbusConnectionOptions(DBusPrograms.Address(folder))
        : new DBusConnectionOptions(DBusPrograms.Address(folder));

    private sealed class Service(PayloadPattern pattern) : IPathMethodHandler
    {
        public string Path => EchoPath;

        public bool HandlesChildPaths => false;

        public ValueTask HandleMethodAsync(MethodContext context)
        {
            byte[] payload = context.Request.GetBodyReader().ReadArrayOfByte();
            pattern.CheckNext(payload);
            using MessageWriter writer = context.CreateReplyWriter(ByteArray);
            writer.WriteArray(payload);
            context.Reply(writer.CreateMessage());
            return default;
        }
    }
}
