using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

/// <summary>What is too large for D-Bus is refused with its size and the limit.</summary>
public sealed class DBusSizeTests : IDisposable
{
    private static readonly SendOptions AsDBus = new() { PayloadType = PayloadType.DBus, WaitForRoom = true };

    private readonly Scratch _scratch = new();
    private readonly TestProcess _daemon;
    private readonly BusConnection _native;
    private readonly DBusPeer _socket;

    public DBusSizeTests()
    {
        File.WriteAllText(_scratch["bus.conf"], $"""
            <busconfig><listen>unix:path={_scratch["socket"]}</listen>
            <limit name="max_message_size">2000000</limit><limit name="max_message_unix_fds">1</limit>
            <policy context="default"><allow own="*"/><allow receive_sender="*"/><allow send_destination="{Bus}"/>
            <allow send_destination="org.example.Open"/><allow send_interface="org.example.Test"/></policy></busconfig>
            """);
        _daemon = BrokerProcess.StartDaemon(_scratch["bus.conf"]);
        (_native, _socket) = (BusConnection.Connect(_scratch["socket"]), new DBusPeer(_scratch["socket"]));
    }

    public void Dispose()
    {
        _native.Dispose();
        _socket.Dispose();
        _daemon.Dispose();
        _scratch.Dispose();
    }

    [Fact]
    public void Message_OverMaxMessageSize_GivesItsSize_WhetherOrNotPolicyNeedsItsHeader()
    {
        byte[] call = Call(_socket.Name, "Echo", new string('x', 3_000_000)).ToArray();
        string text = $"{call.Length} bytes, over the limit of 2000000 for D-Bus (max_message_size).";
        Says(Errno.EPERM, text, () => _native.Send(_socket.Name, call, AsDBus));
        _socket.RequestName("org.example.Open");
        Says(Errno.EBADMSG, text, () => _native.Send(_socket.Name, call, AsDBus));
    }

    [Fact]
    public void Descriptors_OverMaxMessageUnixFds_AreCounted()
    {
        using var file = SealedMemfd.Create("x"u8);
        byte[] call = (Call(_socket.Name, "Echo") with { Descriptors = 2 }).ToArray();
        Says(
            Errno.E2BIG, "2 descriptors, over the limit of 1 for D-Bus (max_message_unix_fds).",
            () => _native.Send(_socket.Name, call, AsDBus with { Descriptors = [file, file] }));
    }

    [Fact]
    public void Calls_ToTheBus_GiveTheirSize()
    {
        byte[] call = Call(Bus, "GetNameOwner", new string('x', 70_000)).ToArray();
        Says(Errno.E2BIG, "70005 bytes, over the limit of 65536 for this D-Bus peer.", () => _native.Send(Bus, call, AsDBus));
        Assert.EndsWith("1025 bytes, over the limit of 1024", _socket.Ask("AddMatch", new string('x', 1025)).Arguments[0]);
    }

    private static void Says(Errno errno, string ending, Action action)
    {
        var refusal = Assert.Throws<BusException>(action);
        Assert.Equal(errno, refusal.Errno);
        Assert.EndsWith(ending, refusal.Message);
    }
}
