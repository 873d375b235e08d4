namespace Kdbus.Broker.Tests;

public sealed class TalkOnDaemonTests : DaemonTest
{
    [Fact]
    public void CallEmitAndMonitor_FindTheSessionBus_AndWork()
    {
        Start();
        string[] kdbus = [$"XDG_RUNTIME_DIR={Folder.Root}", $"DBUS_SESSION_BUS_ADDRESS={Address}", BrokerProcess.Executable];
        TestProcess monitor = Run([.. kdbus, "monitor", "--match", "member=NameHasOwner", "--match", "interface=a.b"]);
        monitor.WaitForLog("kdbus: monitoring ");

        string[] driver = [.. kdbus, "call", DBusBytes.Bus, "/", DBusBytes.Bus];
        Assert.Equal("b false", TestProcess.OutputOf([.. driver, "NameHasOwner", "s", "a.b"]));
        TestProcess.OutputOf([.. kdbus, "emit", "/", "a.b", "Changed", "i", "-1"]);
        Assert.EndsWith($"-> {DBusBytes.Bus} #1 / {DBusBytes.Bus} NameHasOwner s \"a.b\"", monitor.ReadLine());
        Assert.EndsWith("-> * #1 / a.b Changed i -1", monitor.ReadLine());

        TestProcess refused = Run([.. driver, "GetNameOwner", "s", "a.b"]);
        Assert.Equal(1, refused.WaitForExit());
        Assert.StartsWith("kdbus: org.freedesktop.DBus.Error.NameHasNoOwner: ", refused.Log);
    }
}
