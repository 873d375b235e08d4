namespace Kdbus.Tmds.Tests;

/// <summary>Gives each test a private bus, run by the given program, and closes the connections made to it.</summary>
public abstract class TypedTest : IDisposable
{
    protected const string Name = "com.example.Test";
    protected const string Forbidden = "com.example.Forbidden";
    protected const string Startable = "com.example.Startable";

    private readonly List<IDisposable> _connections = [];

    protected TypedTest(params string[] program)
    {
        Directory.CreateDirectory(Folder["services"]);
        File.WriteAllText(
            Folder[$"services/{Startable}.service"], $"[D-BUS Service]\nName={Startable}\nExec=/bin/touch {Folder["started"]}\n");
        File.WriteAllText(Folder["bus.conf"], $"""
            <busconfig>
              <listen>unix:path={Folder["bus"]}</listen>
              <servicedir>{Folder["services"]}</servicedir>
              <limit name="max_replies_per_connection">50000</limit>
              <policy context="default">
                <allow own="*"/><allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/>
                <deny send_destination="{Forbidden}"/>
              </policy>
            </busconfig>
            """);
        Bus = new([.. program, $"--config-file={Folder["bus.conf"]}", "--nofork", "--nosyslog", "--print-address"]);
        Address = Bus.ReadLine();
    }

    protected static string[] KdbusDaemon => [BrokerProcess.Executable, "daemon"];

    protected string Address { get; }

    private protected Scratch Folder { get; } = new();

    private protected TestProcess Bus { get; }

    public void Dispose()
    {
        Bus.Dispose();
        _connections.ForEach(connection => connection.Dispose());
        Folder.Dispose();
        GC.SuppressFinalize(this);
    }

    protected static async Task<string> FailsAsync(string error, Task call)
    {
        var failure = await Assert.ThrowsAsync<DBusErrorReplyException>(() => call);
        Assert.Equal($"org.freedesktop.DBus.Error.{error}", failure.ErrorName);
        return failure.ErrorMessage;
    }

    private protected async Task<TypedPeer> ConnectAsync(string name = null, bool passDescriptors = false, string address = null)
    {
        var peer = new TypedPeer(address ?? Address) { PassDescriptors = passDescriptors };
        _connections.Add(peer.Connection);
        await peer.StartAsync(name).WaitAsync(Patience.Limit);
        return peer;
    }

    protected BusConnection ConnectNatively()
    {
        var connection = BusConnection.Connect(Folder["bus"]);
        _connections.Add(connection);
        return connection;
    }
}
