using System.Globalization;
using System.Net.Sockets;
using System.Text;

namespace Kdbus.Broker.Tests;

public sealed class DaemonStartTests : DaemonTest
{
    [Theory]
    [InlineData("unix:path=FOLDER/a%20b", "unix:path=FOLDER/a%20b")]
    [InlineData("unix:abstract=FOLDER/x", "unix:abstract=FOLDER/x")]
    [InlineData("unix:dir=FOLDER", @"unix:path=FOLDER/dbus-\w{10}")]
    [InlineData("unix:tmpdir=FOLDER", @"unix:path=FOLDER/dbus-\w{10}")]
    [InlineData("unix:runtime=yes", "unix:path=FOLDER/bus")]
    [InlineData("unix:dir=FOLDER/absent;unix:path=FOLDER/second;unix:path=FOLDER/third", "unix:path=FOLDER/second")]
    [InlineData("unix:path=FOLDER/a</listen><listen>unix:path=FOLDER/b", @"unix:path=FOLDER/b,guid=\w+;unix:path=FOLDER/a")]
    public void Daemon_EachFormOfAddress_ServesAndLeavesNothing(string listen, string printed)
    {
        Configure("<pidfile>FOLDER/pid</pidfile>", listen);
        TestProcess daemon = Start($"XDG_RUNTIME_DIR={Folder.Root}");

        Assert.Matches($"^{printed.Replace("FOLDER", Folder.Root)},guid=[0-9a-f]{{32}}$", Address);
        Assert.Equal($"{daemon.Id}\n", File.ReadAllText(Folder["pid"]));
        AssertServes();
        AssertStops(daemon);
        Assert.Equal([Folder["bus.conf"]], Directory.GetFileSystemEntries(Folder.Root));
    }

    [Theory]
    [InlineData("launchd:env=X", "the transport launchd is not supported")]
    [InlineData("unix:", "exactly one of path, abstract, dir, tmpdir and runtime")]
    [InlineData("unix:runtime=yes", "XDG_RUNTIME_DIR is not set")]
    [InlineData("unix:path=FOLDER/bus.conf", "is not a socket")]
    [InlineData("unix:path=FOLDER/absent/bus", "bus.conf:2: cannot listen on unix:path=FOLDER/absent/bus: No such file")]
    [InlineData("systemd:", "no socket was passed")]
    [InlineData("<bees/>", "FOLDER/bus.conf:2: <bees> is not allowed")]
    public void Daemon_UnusableAddress_IsRefusedWithTheCause(string listen, string cause)
    {
        Configure("", listen);
        AssertRefuses(cause, Daemon);
        AssertRefuses(cause, [.. Daemon, "--fork"]);
    }

    [Theory]
    [InlineData("--bees", "Unknown argument \"--bees\"")]
    [InlineData("--config-file=other", "Two configuration files")]
    [InlineData("--address", "--address needs a value")]
    [InlineData("--print-pid=x", "takes the number of a descriptor")]
    [InlineData("--print-address=99", "descriptor 99 is not open")]
    public void Daemon_BadFlag_IsRefusedWithTheCause(string flag, string cause) => AssertRefuses(cause, [.. Daemon, flag]);

    [Theory]
    [InlineData("--version", "D-Bus Message Bus Daemon")]
    [InlineData("--help", "--print-address")]
    [InlineData("--introspect", "<method name=\"Hello\">")]
    public void Daemon_Query_IsAnsweredWithoutAConfiguration(string flag, string answer) =>
        Assert.Contains(answer, TestProcess.OutputOf(BrokerProcess.Executable, "daemon", flag));

    [Fact]
    public void Daemon_FlagsWithSeparateValues_OverrideTheConfiguration()
    {
        Configure("<fork/><pidfile>FOLDER/pid</pidfile>");
        Address = $"unix:path={Folder["other"]}";
        TestProcess daemon = Run(
            BrokerProcess.Executable, "daemon", "--config-file", Folder["bus.conf"], "--address", Address, "--print-pid", "1",
            "--nofork", "--nopidfile");

        Assert.Equal($"{daemon.Id}", daemon.ReadLine());
        AssertServes();
        Assert.False(Path.Exists(Folder["pid"]) || Path.Exists(Folder["bus"]));
    }

    [Theory]
    [InlineData("", "--fork", "0022")]
    [InlineData("", "--fork <&- >&- 2>&-", "0022")]
    [InlineData("<fork/><keep_umask/>", "", "0077")]
    public void Daemon_Forking_ReturnsWhenTheBusIsReady(string body, string flags, string umask)
    {
        Configure(body);
        string script = $"umask 077; \"$@\" --print-address=8 --print-pid=8 8>{Folder["out"]} {flags}";
        TestProcess.OutputOf(["sh", "-c", script, "-", .. Daemon]);
        string[] printed = File.ReadAllLines(Folder["out"]);
        int id = int.Parse(printed[1], CultureInfo.InvariantCulture);
        try
        {
            Address = printed[0];
            AssertServes();
            Assert.Contains($"Umask:\t{umask}", File.ReadAllLines($"/proc/{id}/status"));
            Assert.Contains($"NSsid:\t{id}", File.ReadAllLines($"/proc/{id}/status"));
            Assert.All("012", stream => Assert.Equal("/dev/null", new FileInfo($"/proc/{id}/fd/{stream}").LinkTarget));
        }
        finally
        {
            Assert.Equal(0, Libc.kill(id, (int)UnixSignal.Terminate));
        }
        Patience.Until(() => !Path.Exists(Folder["bus"]), "the daemon has stopped");
    }

    [Fact]
    public void Daemon_ConfigurationFromAPipe_IsReadToItsEnd()
    {
        TestProcess daemon =
            Run("bash", "-c", "exec \"$0\" daemon --print-address --config-file <(cat $1)", Daemon[0], Folder["bus.conf"]);
        Assert.StartsWith(Address, daemon.ReadLine());
        AssertServes();
    }

    [Fact]
    public void Daemon_NamedDbusDaemon_WorksWithDbusRunSession()
    {
        File.CreateSymbolicLink(Folder["dbus-daemon"], BrokerProcess.Executable);
        string names = TestProcess.OutputOf(
            "dbus-run-session", $"--dbus-daemon={Folder["dbus-daemon"]}", $"--config-file={Folder["bus.conf"]}", "--",
            "dbus-send", "--print-reply", "--dest=org.freedesktop.DBus", "/", "org.freedesktop.DBus.ListNames");
        Assert.Contains("string \"org.freedesktop.DBus\"", names);
    }

    [Fact]
    public void Daemon_SocketAndPidFile_AreLeftAloneWhileLiveAndTakenOverWhenStale()
    {
        Configure("<pidfile>FOLDER/pid</pidfile>");
        TestProcess first = Start();
        AssertRefuses($"it names process {first.Id}, which is running", Daemon);
        AssertRefuses("another program is listening there", [.. Daemon, "--nopidfile"]);
        Assert.Equal($"{first.Id}\n", File.ReadAllText(Folder["pid"]));
        AssertServes();

        first.Kill();
        TestProcess second = Start();
        Assert.Equal($"{second.Id}\n", File.ReadAllText(Folder["pid"]));
        AssertServes();
    }

    [Fact]
    public void Daemon_BrokenDropInAndServiceFile_NamesThemAndStarts()
    {
        Configure("<includedir>d</includedir>");
        Write("d/empty\n.conf", "");
        Write("services/text.service", "text");
        TestProcess daemon = Start();

        daemon.WaitForLog(@"d/empty\u000a.conf: it is empty");
        daemon.WaitForLog("services/text.service:1: expected");
        AssertServes();
    }

    [Fact]
    public void Daemon_SocketActivation_ServesThePassedSocketAndReportsItsState()
    {
        using Socket manager = BindDatagramSocket("notify");
        TestProcess daemon = Run(
        [
            "systemd-socket-activate", "-l", Folder["bus"], "-E", $"NOTIFY_SOCKET={Folder["notify"]}",
            .. Daemon, "--address=systemd:", "--print-address",
        ]);
        daemon.WaitForLog("Listening on");

        AssertServes();
        Assert.StartsWith($"{Address},guid=", daemon.ReadLine());
        Assert.Equal("", Call("ReloadConfig"));
        AssertStops(daemon);
        Assert.Equal($"READY=1\nMAINPID={daemon.Id}", Receive(manager));
        Assert.Matches(@"^RELOADING=1\nMONOTONIC_USEC=\d+$", Receive(manager));
        Assert.Equal(("READY=1", "STOPPING=1"), (Receive(manager), Receive(manager)));
        Assert.True(Path.Exists(Folder["bus"]));
    }

    [NamespaceFact]
    public void Daemon_SyslogOnly_LogsThereAndNotToStandardError()
    {
        // The daemon sees a /dev of our making.
        const string Script = "mount --bind /dev/urandom $0/urandom && mount --rbind $0 /dev && exec \"$@\"";
        Write("dev/urandom", "");
        using Socket syslog = BindDatagramSocket("dev/log");
        Configure("<allow_anonymous/>");
        TestProcess daemon = Run(
        [
            "unshare", "--map-root-user", "--mount", "sh", "-c", Script, Folder["dev"],
            .. Daemon, "--syslog-only", "--print-address",
        ]);
        daemon.ReadLine();

        Assert.Matches($@"^<28>.* kdbus\[{daemon.Id}\]: .*anonymous", Receive(syslog));
        AssertStops(daemon);
        Assert.Empty(daemon.Log);
    }

    [RootFact]
    public void Daemon_UserWithNoPasswdEntry_IsTakenByEveryThreadAfterListening()
    {
        Configure($"<user>{RootOnly.OtherUser}</user>");
        TestProcess daemon = Start("setpriv", "--groups=7");

        AssertServes();
        Assert.All(Directory.GetDirectories(daemon.Proc("task")), thread =>
        {
            string status = File.ReadAllText($"{thread}/status");
            Assert.Matches($@"Uid:(\t{RootOnly.OtherUser}){{4}}\nGid:(\t65534){{4}}\n.*\nGroups:\s*\n", status);
        });
    }

    [Fact]
    public void Daemon_UnknownUser_DoesNotServe()
    {
        Configure("<user>no-such-name</user>");
        AssertRefuses("Cannot become the user no-such-name", Daemon);
        Assert.False(Path.Exists(Folder["bus"]));
    }

    [Fact]
    public void Run_Command_GetsItsBusAsTheSessionBus()
    {
        Directory.CreateDirectory(Folder["a b"]);
        string address = TestProcess.OutputOf(
            $"TMPDIR={Folder["a b"]}", BrokerProcess.Executable, "run", "--", "printenv", "DBUS_SESSION_BUS_ADDRESS");
        Assert.Matches($@"^unix:path={Folder.Root}/a%20b/[^/]+/\d+-user/bus$", address);
    }

    private static string Receive(Socket socket)
    {
        byte[] datagram = new byte[1024];
        return Encoding.UTF8.GetString(datagram, 0, socket.Receive(datagram));
    }

    private Socket BindDatagramSocket(string name)
    {
        var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        socket.Bind(new UnixDomainSocketEndPoint(Folder[name]));
        socket.ReceiveTimeout = (int)Patience.Limit.TotalMilliseconds;
        return socket;
    }
}
