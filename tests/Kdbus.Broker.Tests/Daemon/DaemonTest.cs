namespace Kdbus.Broker.Tests;

/// <summary>Runs <c>kdbus daemon</c> on a configuration in a temporary folder, and talks to it with dbus-send.</summary>
public abstract class DaemonTest : ConfigurationTest, IAsyncLifetime
{
    protected const string OpenPolicy = """
        <policy context="default"><allow user="*"/><allow own="*"/><allow send_type="*"/><allow receive_type="*"/></policy>
        """;

    private readonly List<TestProcess> _started = [];

    protected string Address { get; set; }

    protected string[] Daemon => [BrokerProcess.Executable, "daemon", $"--config-file={Folder["bus.conf"]}"];

    public Task InitializeAsync()
    {
        Address = $"unix:path={Folder["bus"]}";
        Configure("");
        return Task.CompletedTask;
    }

    public Task DisposeAsync()
    {
        _started.ForEach(process => process.Dispose());
        return Task.CompletedTask;
    }

    /// <summary>Replaces the file in one step, so that a daemon that is watching never sees half of it.</summary>
    protected void Configure(string body, string listen = "unix:path=FOLDER/bus")
    {
        string settings = $"<listen>{listen}</listen>{OpenPolicy}<servicedir>services</servicedir>{body}";
        WriteConfiguration("new", settings.Replace("FOLDER", Folder.Root));
        File.Move(Folder["new"], Folder["bus.conf"], overwrite: true);
    }

    protected void WriteService(string entries, string file = "services/a.b.service") =>
        Write(file, $"[D-BUS Service]\nName=a.b\n{entries.Replace("FOLDER", Folder.Root)}\n");

    private protected TestProcess Run(params string[] command)
    {
        _started.Add(new TestProcess(command));
        return _started[^1];
    }

    /// <summary>The words go before the command: variables, or a program that runs the rest.</summary>
    private protected TestProcess Start(params string[] prefix)
    {
        TestProcess daemon = Run([.. prefix, .. Daemon, "--print-address"]);
        Address = daemon.ReadLine();
        return daemon;
    }

    /// <summary>Gives the reply, or the error.</summary>
    protected string Call(string method, params string[] arguments)
    {
        const string Bus = "org.freedesktop.DBus";
        string[] send = ["dbus-send", $"--bus={Address}", "--print-reply=literal", $"--dest={Bus}", "/org/freedesktop/DBus"];
        return TestProcess.OutputOf(["sh", "-c", "\"$@\" 2>&1; true", "-", .. send, $"{Bus}.{method}", .. arguments]).Trim();
    }

    protected string Activate() => Call("StartServiceByName", "string:a.b", "uint32:0");

    protected void AssertServes() => Assert.Matches("^[0-9a-f]{32}$", Call("GetId"));

    protected void AssertRefuses(string cause, params string[] command)
    {
        TestProcess daemon = Run(command);
        Assert.Equal(1, daemon.WaitForExit());
        Assert.Contains(cause.Replace("FOLDER", Folder.Root), daemon.Log);
    }

    private protected static void AssertStops(TestProcess daemon)
    {
        daemon.Signal(UnixSignal.Terminate);
        Assert.Equal(0, daemon.WaitForExit());
    }
}
