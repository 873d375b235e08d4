using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Tests;

public sealed class DBusAddressTests
{
    [Fact]
    public void OfUnixPath_OddCharacters_AreEscapedAndComeBack()
    {
        const string Odd = "/a b,c;d=e%é-_.";
        Assert.Equal("unix:path=/a%20b%2cc%3bd%3de%25%c3%a9-_.", DBusAddress.OfUnixPath(Odd));
        Assert.Equal(Odd, Assert.Single(DBusAddress.ParseList(DBusAddress.OfUnixPath(Odd))).Parameters["path"]);
    }

    [Fact]
    public void ParseList_SeveralAddresses_KeepsTheirOrder()
    {
        List<DBusAddress> list = DBusAddress.ParseList("unix:path=/%4A,guid=1;systemd:;");
        Assert.Equal(["unix", "systemd"], list.Select(address => address.Transport));
        Assert.Equal(new Dictionary<string, string> { ["path"] = "/J", ["guid"] = "1" }, list[0].Parameters);
    }

    [Theory]
    [InlineData("", "empty")]
    [InlineData("/run/bus", "a transport and a colon")]
    [InlineData("unix:path", "key=value")]
    [InlineData("unix:path=", "key=value")]
    [InlineData("unix:path=a,path=b", "twice")]
    [InlineData("unix:path=a b", "a%20b")]
    [InlineData("unix:path=a%2", "two hexadecimal digits")]
    [InlineData("unix:path=a%00b", "NUL")]
    [InlineData("unix:path=%ff", "UTF-8")]
    public void ParseList_BadAddress_SaysWhy(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<FormatException>(() => DBusAddress.ParseList(text)).Message);
}
