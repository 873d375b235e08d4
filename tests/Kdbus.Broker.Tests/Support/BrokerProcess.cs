namespace Kdbus.Broker.Tests;

/// <summary>The built executable, serving a domain. Clients can connect as soon as it is constructed.</summary>
internal sealed class BrokerProcess : TestProcess
{
    private const string Serving = "kdbus: serving ";

    public BrokerProcess(params string[] command) : base(command)
    {
        try
        {
            WaitForLog(Serving);
        }
        catch
        {
            Kill();
            throw;
        }
        BusPath = Log.Split('\n')[0][Serving.Length..];
    }

    public static string Executable { get; } = FindExecutable();

    public string BusPath { get; }

    public string DomainPath => Path.GetDirectoryName(Path.GetDirectoryName(BusPath));

    /// <summary>Its open descriptors, and its mappings of channels and pools.</summary>
    public (int Descriptors, int Mappings) Holdings =>
        (Directory.GetFileSystemEntries(Proc("fd")).Length,
            File.ReadLines(Proc("maps")).Count(line => line.Contains("memfd:kdbus")));

    public static BrokerProcess Serve(string domain, params string[] options) =>
        new([Executable, "serve", "--domain", domain, .. options]);

    /// <summary>Starts <c>kdbus daemon</c> with a configuration file, and waits until it listens.</summary>
    public static TestProcess StartDaemon(string configuration)
    {
        var daemon = new TestProcess(Executable, "daemon", $"--config-file={configuration}", "--print-address");
        daemon.ReadLine();
        return daemon;
    }

    public BusConnection Connect(string name = null, MetadataKinds metadata = MetadataKinds.None)
    {
        var connection = BusConnection.Connect(BusPath, new() { ReceiveMetadata = metadata });
        if (name is not null)
            connection.AcquireName(name);
        return connection;
    }

    public void WaitForHoldings((int Descriptors, int Mappings) expected)
    {
        SpinWait.SpinUntil(() => Holdings == expected, Patience.Limit);
        Assert.Equal(expected, Holdings);
    }

    /// <summary>Has two new clients exchange a message.</summary>
    public void AssertServes()
    {
        Assert.False(HasExited, Log);
        using BusConnection sender = Connect(), receiver = Connect();
        sender.Send(receiver.Id, "still here");
        using Message message = receiver.Next();
        Assert.Equal("still here", message.Text);
    }

    private static string FindExecutable()
    {
        string root = AppContext.BaseDirectory;
        while (root is not null && !File.Exists(Path.Combine(root, "Kdbus.slnx")))
            root = Path.GetDirectoryName(root);
        string path = Path.Combine(root ?? "", "out", "kdbus");
        return File.Exists(path) ? path : throw new FileNotFoundException($"{path} is missing: run make");
    }
}
