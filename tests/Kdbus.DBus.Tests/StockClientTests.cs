using Microsoft.Win32.SafeHandles;
using Tmds.DBus.Protocol;

namespace Kdbus.DBus.Tests;

/// <summary>The tools of libdbus, GLib and sd-bus, and the Tmds.DBus library.</summary>
public abstract class StockClientTests(BusProgram program) : BusTest(program)
{
    public sealed class OnDBusDaemon() : StockClientTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : StockClientTests(BusProgram.Kdbus);

    [Fact]
    public async Task Tools_CallingATmdsService_GetItsAnswer()
    {
        using DBusConnection service = await ServeAsync();
        Assert.EndsWith("string \"HÉLLO\"", TestProcess.OutputOf(
            "LC_ALL=C.UTF-8", "dbus-send", $"--bus={Bus.Address}", "--print-reply", $"--dest={Service}", Place, $"{Face}.Shout",
            "string:héllo"));
        Assert.Equal("('HELLO',)", TestProcess.OutputOf(GDBus("call", Service, "-o", Place, "-m", $"{Face}.Shout", "'hello'")));
        Assert.Equal("s \"HELLO\"", TestProcess.OutputOf(Busctl("call", Service, Place, Face, "Shout", "s", "hello")));
    }

    [Fact]
    public void Tools_CallingNobody_ReportIt()
    {
        AssertFails(Bus.DBusSend("GetNameOwner", $"string:{Service}"), "NameHasNoOwner");
        AssertFails(GDBus("call", Service, "-o", Place, "-m", $"{Face}.Do"), "ServiceUnknown");
        AssertFails(Busctl("call", Service, Place, Face, "Do"), Service);
    }

    [Fact]
    public void Tools_LookingRound_FindTheDriverAndTheNames()
    {
        Client owner = Connect().Owning(Service);
        Assert.Matches($@"{Service} +{Environment.ProcessId} .* {owner.Name} ", TestProcess.OutputOf(Busctl("list")));
        Assert.Contains($"PID={Environment.ProcessId}\n", TestProcess.OutputOf(Busctl("status", Service)));
        Assert.Contains(DriverPath, TestProcess.OutputOf(Busctl("tree", Driver)));
        Assert.Matches(@"\.Features +property +as +\d", TestProcess.OutputOf(Busctl("introspect", Driver, DriverPath)));
        Assert.Contains("RequestName(in  s", TestProcess.OutputOf(GDBus("introspect", Driver, "-o", "/", "--recurse")));
    }

    [Fact]
    public void DBusMonitor_WhileBusctlEmits_PrintsTheSignal()
    {
        using var monitor = new TestProcess("dbus-monitor", "--address", Bus.Address, $"interface={Face}");
        ReadUntil(monitor, "member=NameLost");
        TestProcess.OutputOf(Busctl("emit", Place, Face, "Changed", "s", "news"));
        ReadUntil(monitor, $"path={Place}; interface={Face}; member=Changed");
        Assert.Equal("   string \"news\"", monitor.ReadLine());
    }

    [Fact]
    public void BusctlMonitor_WhileAClientCalls_PrintsTheCall()
    {
        (Client caller, Client service) = (Connect(), Connect().Owning(Service));
        using var monitor = new TestProcess(Busctl("monitor", "--json=short", Service));
        monitor.WaitForLog("Monitoring bus message stream");
        caller.Send(Call(Service, "Do", "news"));
        string line = ReadUntil(monitor, "\"member\":\"Do\"");
        Assert.Contains($"\"sender\":\"{caller.Name}\"", line);
        Assert.Contains("\"data\":[\"news\"]", line);
        service.Expect("Do('news')");
    }

    [Fact]
    public void GDBusMonitor_OfAName_FollowsItsOwner()
    {
        using var monitor = new TestProcess(GDBus("monitor", Service));
        ReadUntil(monitor, "does not have an owner");
        Client owner = Connect().Owning(Service);
        ReadUntil(monitor, $"is owned by {owner.Name}");
        owner.Dispose();
        ReadUntil(monitor, "does not have an owner");
    }

    [Fact]
    public async Task Tmds_PassingAFile_GetsItRead()
    {
        using DBusConnection service = await ServeAsync(), caller = await ConnectAsync();
        File.WriteAllText(Scratch["letter"], "by descriptor");
        Assert.Equal("by descriptor", await caller.CallMethodAsync(Request(), ReadText).WaitAsync(Patience.Limit));

        MessageBuffer Request()
        {
            using MessageWriter writer = caller.GetMessageWriter();
            writer.WriteMethodCallHeader(Service, Place, Face, "Read", "h");
            writer.WriteHandle(File.OpenHandle(Scratch["letter"]));
            return writer.CreateMessage();
        }
    }

    [Fact]
    public async Task Tmds_WatchingAName_GetsItsSignal()
    {
        Client owner = Connect().Owning(Service);
        using DBusConnection listener = await ConnectAsync();
        var heard = new TaskCompletionSource<string>(TaskCreationOptions.RunContinuationsAsynchronously);
        using IDisposable watch = await listener.WatchSignalAsync(
            Service, Place, Face, "Changed", ReadText, Hear, ObserverFlags.None, emitOnCapturedContext: false);
        owner.Send(Signal("Changed", "news") with { BigEndian = true });
        Assert.Equal("news", await heard.Task.WaitAsync(Patience.Limit));

        void Hear(Notification<string> notification) => heard.TrySetResult(notification.Value);
    }

    private static string ReadText(Tmds.DBus.Protocol.Message message, object state) => message.GetBodyReader().ReadString();

    private static string ReadUntil(TestProcess tool, string text)
    {
        string line;
        while (!(line = tool.ReadLine()).Contains(text))
            continue;
        return line;
    }

    private string[] Busctl(params string[] arguments) =>
        ["busctl", $"--address={Bus.Address}", "--no-pager", "--full", .. arguments];

    private string[] GDBus(string verb, string name, params string[] arguments) =>
        [$"DBUS_SESSION_BUS_ADDRESS={Bus.Address}", "gdbus", verb, "--session", "--dest", name, .. arguments];

    private async Task<DBusConnection> ConnectAsync()
    {
        var connection = new DBusConnection(Bus.Address);
        await connection.ConnectAsync().AsTask().WaitAsync(Patience.Limit);
        return connection;
    }

    private async Task<DBusConnection> ServeAsync()
    {
        DBusConnection connection = await ConnectAsync();
        connection.AddMethodHandler(new TextService());
        await connection.RequestNameAsync(Service, RequestNameOptions.None).WaitAsync(Patience.Limit);
        return connection;
    }

    private sealed class TextService : IPathMethodHandler
    {
        public string Path => Place;

        public bool HandlesChildPaths => false;

        public ValueTask HandleMethodAsync(MethodContext context)
        {
            if (context.Request.InterfaceAsString != Face)
                return default;
            Reader arguments = context.Request.GetBodyReader();
            using MessageWriter reply = context.CreateReplyWriter("s");
            reply.WriteString(context.Request.MemberAsString == "Shout"
                ? arguments.ReadString().ToUpperInvariant()
                : ReadAll(arguments.ReadHandle<SafeFileHandle>()));
            context.Reply(reply.CreateMessage());
            return default;
        }

        private static string ReadAll(SafeFileHandle file)
        {
            using var reader = new StreamReader(new FileStream(file, FileAccess.Read));
            return reader.ReadToEnd();
        }
    }
}
