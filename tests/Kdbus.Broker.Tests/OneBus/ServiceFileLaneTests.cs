using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>A native service that has a service file, under <c>kdbus daemon</c>. It dies with a call unread on a lane.</summary>
public sealed class ServiceFileLaneTests : IDisposable
{
    private const string Service = "org.example.Service";
    private const string Failing = "org.example.Failing";

    private readonly Scratch _scratch = new();
    private readonly TestProcess _daemon;

    public ServiceFileLaneTests()
    {
        File.WriteAllText(_scratch["bus.conf"], $"""
            <busconfig><listen>unix:path={Socket}</listen><servicedir>{_scratch.Root}</servicedir><policy context="default">
            <allow own="*"/><allow receive_sender="*"/><allow send_destination="*"/>
            </policy></busconfig>
            """);
        File.WriteAllText(_scratch["failing.service"], $"[D-BUS Service]\nName={Failing}\nExec=/bin/false\n");
        File.WriteAllText(
            _scratch["good.service"], $"[D-BUS Service]\nName={Service}\nExec=/usr/bin/touch {_scratch["started"]}\n");
        _daemon = BrokerProcess.StartDaemon(_scratch["bus.conf"]);
    }

    private string Socket => _scratch["socket"];

    public void Dispose()
    {
        _daemon.Dispose();
        _scratch.Dispose();
    }

    [Fact]
    public async Task UnreadCall_StartsTheServiceAgain_AndASocketPeerCanAnswerIt()
    {
        using BusConnection client = BusConnection.Connect(Socket);
        Task<Message> pending = CallAndKill(client, Service);
        Patience.Until(() => File.Exists(_scratch["started"]), "the service's program has run");

        using var next = new DBusPeer(Socket);
        next.Call(Call(Bus, "RequestName", Service) with { Number = 0 });
        Assert.Equal($"NameAcquired({Service})", $"{next.Next()}");
        next.Send(next.Next().Answer("late"));

        using Message reply = await pending;
        Assert.Equal(["late"], Parse(reply.Payload).Arguments);
    }

    [Fact]
    public async Task UnreadCall_WhoseServiceFailsToStartAgain_Fails()
    {
        using BusConnection client = BusConnection.Connect(Socket);
        Task<Message> pending = CallAndKill(client, Failing);

        _daemon.WaitForLog(Failing);
        Assert.Equal(Errno.EPIPE, await Patience.ErrnoOf(pending));
    }

    private Task<Message> CallAndKill(BusConnection client, string name)
    {
        using BusConnection service = BusConnection.Connect(Socket);
        service.AcquireName(name);
        for (bool tookLane = false; !tookLane;)
        {
            client.Send(name, "warm");
            using Message warm = service.Next();
            tookLane = warm.Lease.Lane is not null;
        }

        DBusBytes call = Call(name, "Held");
        var options = new SendOptions { PayloadType = PayloadType.DBus, Cookie = call.Serial };
        Task<Message> pending = client.CallAsync(name, call.ToArray(), options).AsTask();
        Assert.True(service.TryPeek(out Message unread));
        using (unread)
            Assert.NotNull(unread.Lease.Lane);
        return pending;
    }
}
