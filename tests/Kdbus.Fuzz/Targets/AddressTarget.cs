using System.Text;
using Kdbus.Broker.Configuration;
using Kdbus.Protocol.DBus;

namespace Kdbus.Fuzz;

/// <summary>Each value of an address must survive being escaped and read again. Nothing is connected to.</summary>
internal sealed class AddressTarget : Target
{
    public override IEnumerable<byte[]> Seeds() =>
    [
        Encoding.UTF8.GetBytes(DBusAddress.OfUnixPath("/a b/é")),
        Encoding.UTF8.GetBytes($"{DBusAddress.OfAbstractName("x")},guid=00;systemd:;other:a=b"),
        [.. "unix:runtime=yes"u8],
    ];

    public override bool Run(byte[] input)
    {
        if (Parse(Encoding.UTF8.GetString(input)) is not List<DBusAddress> addresses)
            return false;
        foreach (string value in addresses.SelectMany(address => address.Parameters.Values))
        {
            Assert.DoesNotContain('\0', value);
            Assert.Equal(value, Assert.Single(DBusAddress.ParseList(DBusAddress.OfUnixPath(value))).SocketPath);
        }
        return true;
    }

    private static List<DBusAddress> Parse(string text)
    {
        try
        {
            List<DBusAddress> addresses = ListenAddress.ParseSupported(text, warn: Assert.NotEmpty);
            foreach (DBusAddress address in addresses.Where(address => address.Transport == "unix"))
                ListenAddress.LocationOf(address);
            return addresses;
        }
        catch (FormatException)
        {
            return null;
        }
    }
}
