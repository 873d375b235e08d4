namespace Kdbus.Broker.Tests;

public sealed class DaemonReloadTests : DaemonTest
{
    private const string Denial = """<policy context="mandatory"><deny own="a.b"/></policy>""";

    private bool MayOwn => !Call("RequestName", "string:a.b", "uint32:0").Contains("AccessDenied");

    private bool IsActivatable => Call("ListActivatableNames").Contains("a.b");

    [Fact]
    public void Reload_ByMethodOrHangUp_ReadsTheTransientDirectoryWhichTakesOnlyWellNamedFiles()
    {
        Configure("<standard_session_servicedirs/>");
        TestProcess daemon = Start($"XDG_RUNTIME_DIR={Folder.Root}", "env", "--ignore-signal=HUP");
        Assert.True(Directory.Exists(Folder["dbus-1/services"]));

        WriteService("Exec=true", "dbus-1/services/a.b.service");
        Assert.Equal("", Call("ReloadConfig"));
        Assert.True(IsActivatable);

        File.Move(Folder["dbus-1/services/a.b.service"], Folder["dbus-1/services/other.service"]);
        daemon.Signal(UnixSignal.HangUp);
        daemon.WaitForLog("other.service:2: in this directory it must be called a.b.service");
        Patience.Until(() => !IsActivatable, "the service is gone");
    }

    [Fact]
    public void Reload_FilesChange_HappensByItself()
    {
        Configure("<includedir>not/there/yet</includedir>");
        Start();
        Assert.True(MayOwn);

        WriteConfiguration("not/there/yet/a.conf", Denial);
        Patience.Until(() => !MayOwn, "the drop-in applies");
        File.Delete(Folder["not/there/yet/a.conf"]);
        Patience.Until(() => MayOwn, "the drop-in is gone");
        Configure(Denial);
        Patience.Until(() => !MayOwn, "the main file applies");
        WriteService("Exec=true");
        Patience.Until(() => IsActivatable, "the service is known");
    }

    [Fact]
    public void Reload_BrokenFile_KeepsTheOldConfigurationAndSaysWhy()
    {
        Configure(Denial);
        TestProcess daemon = Start();
        Configure("<bees/>");

        Assert.Contains("bus.conf:2: <bees> is not allowed", Call("ReloadConfig"));
        daemon.WaitForLog("so the old one stays");
        Assert.False(MayOwn);

        Configure("");
        Assert.Equal("", Call("ReloadConfig"));
        Assert.True(MayOwn);
    }

    [Fact]
    public async Task Reload_WhileALoadIsStuck_RoutingGoesOnAndALaterCallGetsALoadOfItsOwn()
    {
        // A load cannot open a file on which we hold a write lease until we let go of it.
        const int SetLease = 1024, GetLease = 1025, SetSignal = 10, WriteLease = 1, IgnoredSignal = 23;
        WriteConfiguration("slow.conf", "");
        Configure("<include>slow.conf</include>");
        TestProcess daemon = Start();
        Files.Open(Files.WorkingDirectory, Folder["slow.conf"], OpenFlags.ReadOnly, out Descriptor held).OrThrow("open it");
        Assert.Equal((0, 0), (Libc.fcntl(held.Number, SetSignal, IgnoredSignal), Libc.fcntl(held.Number, SetLease, WriteLease)));
        daemon.Signal(UnixSignal.HangUp);
        Patience.Until(() => Libc.fcntl(held.Number, GetLease, 0) != WriteLease, "the load has reached the file");

        AssertServes();
        Configure(Denial);
        Task<string> reload = Task.Run(() => Call("ReloadConfig"));
        Assert.True(MayOwn);
        held.Close();
        Assert.Equal("", await reload);
        Assert.False(MayOwn);
    }
}
