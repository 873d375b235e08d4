namespace Kdbus.Broker.Tests;

public sealed class MonitorOfIoctlTests : IoctlTest
{
    [Fact]
    public void Monitor_ShowsAnIoctlPeer()
    {
        ConnectionId sender = Hello();
        using var monitor = new TestProcess(BrokerProcess.Executable, "monitor", "--bus", BusPath, $"{sender}");
        monitor.WaitForLog("kdbus: monitoring ");
        Do("speak-dbus", $"broadcast {Convert.ToHexString(DBusBytes.Signal("Changed", "text").ToArray())}");
        Assert.Matches($@" signal {sender} -> \* .* Changed s ""text""$", monitor.ReadLine());
    }
}
