namespace Kdbus.Broker.Tests;

public sealed class DaemonSpawnTests : DaemonTest
{
    private const string TakeName = "dbus-send --bus=$DBUS_STARTER_ADDRESS --print-reply --dest=org.freedesktop.DBus / "
        + "org.freedesktop.DBus.RequestName string:a.b uint32:0";

    private const string Started = "uint32 1";

    [Fact]
    [Trait("Promise", "inheritance/activation-and-run")]
    public void Spawn_Service_GetsItsWordsEnvironmentAndOriginalLimitButNoDescriptors()
    {
        Configure("<type>session</type>");
        Write("script", $"""
            printf '<%s>' "$@"; echo
            echo "$KEPT,$ADDED,$NOTIFY_SOCKET,$DBUS_STARTER_BUS_TYPE,$DBUS_SESSION_BUS_ADDRESS"
            ulimit -Sn; ls -m /proc/self/fd
            {TakeName}
            """);
        WriteService("Exec=sh FOLDER/script 'a b' \"$HOME\" * ; `x`");
        TestProcess daemon =
            Start("KEPT=1", $"NOTIFY_SOCKET={Folder["none"]}", "sh", "-c", "ulimit -Sn 500; exec \"$@\" 7</", "-");
        Assert.Equal("", Call("UpdateActivationEnvironment", "dict:string:string:ADDED,2"));

        Assert.Equal(Started, Activate());
        Assert.Equal("<a b><$HOME><*><;><`x`>", daemon.ReadLine());
        Assert.Equal($"1,2,,session,{Address}", daemon.ReadLine());
        Assert.Equal("500", daemon.ReadLine());
        Assert.Equal("0, 1, 2, 3", daemon.ReadLine()); // 3 is the directory that ls is reading.
        Assert.Matches(@"Max open files +(\d+) +\1 ", File.ReadAllText(daemon.Proc("limits")));
    }

    [Theory]
    [InlineData("Exec=FOLDER/absent", "Spawn.ExecFailed: Failed to execute program")]
    [InlineData("Exec=sh -c 'exit 126'", "Spawn.ChildExited: Process a.b exited with status 126")]
    [InlineData("Exec=sh -c 'kill -9 $$'", "Spawn.ChildSignaled: Process a.b received signal 9")]
    [InlineData("SystemdService=b.service", "Spawn.FileInvalid")]
    public void Spawn_ServiceThatFails_FailsItsCallerEachTimeAndIsReaped(string entries, string error)
    {
        WriteService(entries);
        TestProcess daemon = Start();

        Assert.Contains(error, Activate());
        Assert.Contains(error, Activate());
        AssertHoldsNoChild(daemon);
    }

    [Fact]
    public void Spawn_ServiceThatNeverTakesItsName_IsKilled()
    {
        Configure("<limit name='service_start_timeout'>200</limit>");
        WriteService("Exec=sleep 1000");
        TestProcess daemon = Start();

        Assert.Contains("TimedOut", Activate());
        AssertHoldsNoChild(daemon);
    }

    [Fact]
    public void Spawn_ProcessOfAnEarlierStartFails_DoesNotFailTheCurrentStart()
    {
        // The first process stays after it has lost the name. The second kills it, and waits until the bus has reaped it.
        const string Second = "read id < FOLDER/first; kill $id; while kill -0 $id; do :; done 2>&-";
        string first = $"echo $$ > FOLDER/first; {TakeName}; exec sleep 60";
        WriteService($"Exec=sh -c 'if test -e FOLDER/first; then {Second}; {TakeName}; else {first}; fi'");
        Start();
        Assert.Equal(Started, Activate());
        Patience.Until(() => Call("NameHasOwner", "string:a.b").Contains("false"), "the name is free again");

        Assert.Equal(Started, Activate());
    }

    [Fact]
    public void Spawn_ServiceThatForksAndExits_IsWaitedFor()
    {
        WriteService($"Exec=sh -c '(while kill -0 $$; do :; done 2>&-; {TakeName}) &'");
        Start();
        Assert.Equal(Started, Activate());
    }

    [RootFact]
    public void Spawn_OnASystemBusAsRoot_RunsAsTheUserOfTheFileWithoutOurEnvironment()
    {
        Configure("<type>system</type>");
        WriteService($"User={RootOnly.OtherUser}\nExec=/bin/sh -c 'echo $(id -u),$SECRET,$DBUS_STARTER_BUS_TYPE; {TakeName}'");
        TestProcess daemon = Start("SECRET=1");

        Assert.Equal(Started, Activate());
        Assert.Equal($"{RootOnly.OtherUser},,system", daemon.ReadLine());

        WriteService("User=no-such-name\nExec=/bin/true");
        Call("ReloadConfig");
        Assert.Contains("Spawn.FailedToSetup: Cannot become the user no-such-name", Activate());
    }

    [RootTheory]
    [InlineData("User=root", "Spawn.PermissionsInvalid")]
    [InlineData("", "Spawn.FileInvalid")]
    public void Spawn_OnASystemBusAfterDroppingRoot_GoesThroughTheHelper(string user, string error)
    {
        Configure($"<user>{RootOnly.OtherUser}</user><servicehelper>helper</servicehelper>");
        Write("helper", "#!/bin/sh\n[ \"$*\" = a.b ] && exit 7\n");
        File.SetUnixFileMode(Folder["helper"], Scratch.Mode("755"));
        WriteService($"{user}\nExec=/bin/false");
        Start();

        Assert.Contains(error, Activate());
    }

    private static void AssertHoldsNoChild(TestProcess daemon) =>
        Patience.Until(() => File.ReadAllText(daemon.Proc($"task/{daemon.Id}/children")) == "", "the service has been reaped");
}
