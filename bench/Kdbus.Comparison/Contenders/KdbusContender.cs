using Kdbus.Comparison.Running;

namespace Kdbus.Comparison.Contenders;

/// <summary>The client library's blocking calls, with plain bytes.</summary>
internal sealed class KdbusContender(string name, ConnectOptions options) : Contender(name)
{
    private const string ServiceName = "com.example.Echo";

    public override bool Spins => options.Spin;

    public override bool IsOurs => true;

    public override void StartBus(Workspace workspace)
    {
        string[] serve = [workspace.KdbusPath, "serve", "--domain", Domain(workspace.Folder)];
        workspace.StartBus(Endpoint(workspace.Folder), Spins ? serve : [.. serve, "--no-spin"]);
    }

    public override Task ServeAsync(string folder, Action ready)
    {
        using BusConnection bus = BusConnection.Connect(Endpoint(folder), options);
        bus.AcquireName(ServiceName);
        ready();
        var pattern = new PayloadPattern();
        foreach (Message call in bus.ReceiveAll())
        {
            pattern.CheckNext(call.Payload);
            call.Reply(call.Payload);
        }
        return Task.CompletedTask;
    }

    public override Task<EchoCall> ConnectAsync(string folder)
    {
        BusConnection bus = BusConnection.Connect(Endpoint(folder), options);
        var pattern = new PayloadPattern();
        byte[] buffer = [];
        return Task.FromResult<EchoCall>(size =>
        {
            if (buffer.Length < size)
                buffer = new byte[size];
            Span<byte> request = buffer.AsSpan(0, size);
            pattern.WriteNext(request);
            using Message reply = bus.Call(ServiceName, request);
            pattern.CheckEcho(reply.Payload);
            return default;
        });
    }

    private static string Domain(string folder) => Path.Combine(folder, "domain");

    private static string Endpoint(string folder) => DomainLocation.UserBusIn(Domain(folder));
}
