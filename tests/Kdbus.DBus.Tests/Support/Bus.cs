namespace Kdbus.DBus.Tests;

public enum BusProgram { DBusDaemon, Kdbus }

/// <summary>A bus program on a configuration and a socket of its own, with the clients that were connected to it.</summary>
internal sealed class Bus : IDisposable
{
    public const string AllowAll =
        """<allow user="*"/><allow own="*"/><allow send_destination="*" eavesdrop="true"/><allow eavesdrop="true"/>""";

    private readonly List<Link> _links = [];
    private readonly Scratch _folder;

    public Bus(BusProgram program, Scratch folder, string configuration, params string[] flags)
    {
        _folder = folder;
        Directory.CreateDirectory(folder["services"]);
        File.WriteAllText(ConfigurationFile, $"""
            <busconfig>
              <type>session</type>
              <listen>{Address}</listen>
              <auth>EXTERNAL</auth>
              <servicedir>{folder["services"]}</servicedir>
              {configuration}
            </busconfig>
            """);
        string[] command = program == BusProgram.Kdbus ? [BrokerProcess.Executable, "daemon"] : ["dbus-daemon"];
        Process = new([.. command, $"--config-file={ConfigurationFile}", "--nofork", "--nosyslog", "--print-address", .. flags]);
        try
        {
            Guid = Process.ReadLine().Split(",guid=")[1];
        }
        catch
        {
            Process.Dispose();
            throw;
        }
    }

    public TestProcess Process { get; }

    public string Guid { get; }

    public string ConfigurationFile => _folder["bus.conf"];

    public string Address => $"unix:path={SocketPath}";

    /// <summary>The most bytes that the bus program has had resident.</summary>
    public long PeakMemory => 1024 * long.Parse(
        File.ReadLines(Process.Proc("status")).Single(line => line.StartsWith("VmHWM", StringComparison.Ordinal))[6..^2], null);

    private string SocketPath => _folder["bus"];

    public static string Policy(string rules, string scope = "context=\"default\"") => $"<policy {scope}>{rules}</policy>\n";

    public Link Dial() => Keep(new Link(SocketPath));

    public Client Authenticate(bool takesDescriptors = true) => Keep(new Client(SocketPath, takesDescriptors));

    public Client Connect(bool takesDescriptors = true) => Authenticate(takesDescriptors).Hello();

    /// <summary>A command line that calls the driver with dbus-send.</summary>
    public string[] DBusSend(string method, params string[] arguments) =>
        ["dbus-send", $"--bus={Address}", "--print-reply", $"--dest={Driver}", DriverPath, $"{Driver}.{method}", .. arguments];

    public void Dispose()
    {
        _links.ForEach(link => link.Dispose());
        Process.Dispose();
    }

    private T Keep<T>(T link) where T : Link
    {
        _links.Add(link);
        return link;
    }
}
