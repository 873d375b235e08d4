namespace Kdbus.Tests.AfBus;

public class AddressTests() : BothFormsTest(usesTasks: false)
{
    [Theory]
    [InlineData(0UL, 0, 0UL, false, "0/0")]
    [InlineData(0x0001_0000_0000_002aUL, 1, 0x2aUL, false, "1/2a")]
    [InlineData(0x0000_ffff_ffff_ffffUL, 0, 0xffff_ffff_ffffUL, true, "0/ffffffffffff")]
    [InlineData(0xffff_ffff_ffff_fffeUL, 0xffff, 0xffff_ffff_fffeUL, false, "ffff/fffffffffffe")]
    [InlineData(ulong.MaxValue, 0xffff, 0xffff_ffff_ffffUL, true, "ffff/ffffffffffff")]
    public void Address_OfAnyValue_HasTwoParts(ulong value, ushort prefix, ulong client, bool isMulticast, string text)
    {
        var address = new AfBusAddress(value);

        Assert.Equal((prefix, client, isMulticast, text), (address.Prefix, address.Client, address.IsMulticast, $"{address}"));
        Assert.Equal(address, new AfBusAddress(prefix, client));
        Assert.Equal(isMulticast, address == AfBusAddress.Multicast(prefix));
    }

    [Fact]
    public void ClientPart_Over48Bits_IsRefused() =>
        Assert.Throws<ArgumentOutOfRangeException>(() => new AfBusAddress(0, 1UL << 48));

    [Fact]
    public void Protocol_OtherThanPlainAndDBus_IsRefused()
    {
        Assert.Equal([AfBusProtocol.Plain, AfBusProtocol.DBus], [NewSocket(0).Protocol, NewSocket((AfBusProtocol)1).Protocol]);
        Refused(Errno.EPROTONOSUPPORT, "the protocols are", () => NewSocket((AfBusProtocol)2));
    }

    [Fact]
    public void PrimaryAddresses_CountFromOne_AndAreNeverReused()
    {
        var (first, second) = (Connect(), Connect());
        second.Dispose();
        first.Dispose();

        Assert.Equal([1UL, 2UL, 3UL], new[] { first, second, Connect() }.Select(client => client.LocalAddress.Value));
    }

    [Fact]
    public void Socket_AsText_IsItsPathAndAddress() =>
        Assert.Equal(($"{BusPath}:0/1", $"{BusPath}:0/0"), ($"{Connect()}", $"{Listener}"));

    [Fact]
    public void AbstractName_EndsAtItsNextNul_AndIsFreeOnceTheListenerCloses()
    {
        string name = $"\0kdbus-test-{Guid.NewGuid()}";
        (Listener = NewSocket()).Bind($"{name}\0one tail");
        Listener.Listen();

        Assert.Equal($"@{name[1..]}:0/1", $"{Connect($"{name}\0another")}");
        Refused(Errno.EADDRINUSE, $"@{name[1..]}", () => NewSocket().Bind(name));
        Listener.Dispose();
        Refused(Errno.ECONNREFUSED, "no master", () => Connect(name));
        NewSocket().Bind(name);
    }

    [Fact]
    public void Path_ThatNoSocketCanHave_IsRefusedAndLeavesTheSocketUsable()
    {
        var socket = NewSocket();
        string longest = BusPath.PadRight(107, 'x');

        Assert.Throws<ArgumentException>(() => socket.Bind(""));
        Assert.Throws<ArgumentException>(() => socket.Bind($"{BusPath}\0tail"));
        Refused(Errno.ENAMETOOLONG, longest, () => socket.Bind($"{longest}x"));
        Refused(Errno.ENOENT, BusPath, () => socket.Bind($"{BusPath}/missing/bus"));
        socket.Bind(longest);
        socket.Listen();
        Assert.Equal(1UL, Connect(longest).LocalAddress.Value);
    }
}
