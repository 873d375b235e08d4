using Microsoft.Win32.SafeHandles;
using static Kdbus.Broker.Tests.DBusBytes;

namespace Kdbus.Broker.Tests;

public sealed class IoctlAndSocketTests : IoctlTest
{
    private readonly DBusPeer _socket;
    private readonly ConnectionId _raw;

    public IoctlAndSocketTests()
    {
        (_socket, _raw) = (new DBusPeer(BusPath), Hello());
        Do("speak-dbus", $"own {RawService}");
        _socket.RequestName(Service);
    }

    [Fact]
    public void Calls_GoBothWays_WithDescriptors()
    {
        using SafeFileHandle file = SealedMemfd.Create("file"u8);
        Assert.Equal([$"{_raw}"], _socket.Ask("GetNameOwner", RawService).Arguments);
        _socket.Send(Call(RawService, "Echo", "ping"), new Descriptor((int)file.DangerousGetHandle()));
        string[] parts = Raw.Ask("receive").Split('+');
        Assert.Equal(("Echo(ping)", "file"), ($"{FromHex(parts[0])}", parts[1]));
        Do($"reply {Hex(FromHex(parts[0]).Answer("pong") with { Descriptors = 1 })} files");
        Assert.Equal(("(pong)", "from the raw client"), ($"{_socket.Next()}", _socket.ReadDescriptor()));

        Raw.Tell($"call {Service} 9 {Hex(Call(Service, "Echo", "ping"))}");
        _socket.Send(_socket.Next().Answer("pong"));
        Assert.Equal("(pong)", $"{FromHex(Raw.ReadLine())}");
    }

    [Fact]
    public void Signals_CrossBothWays()
    {
        _socket.Ask("AddMatch", $"sender='{RawService}'");
        Do($"broadcast {Hex(Signal("FromRaw"))}", "match");
        Assert.Equal(["FromRaw()"], _socket.Drain());
        _socket.Send(Signal("FromSocket"));
        Assert.Equal("FromSocket()", $"{FromHex(Raw.Ask("receive"))}");
    }

    private static string Hex(DBusBytes message) => Convert.ToHexString(message.ToArray());

    private static DBusBytes FromHex(string text) => Parse(Convert.FromHexString(text));
}
