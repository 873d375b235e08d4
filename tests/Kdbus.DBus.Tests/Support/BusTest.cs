namespace Kdbus.DBus.Tests;

/// <summary>Gives each test a bus of its own: an open one, unless the test starts another first.</summary>
public abstract class BusTest(BusProgram program) : IDisposable
{
    /// <summary>Runs the rest of a command line as a user whom every system knows.</summary>
    private protected static readonly string[] AsNobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];

    private Bus _bus;

    private protected Scratch Scratch { get; } = new();

    private protected Bus Bus => _bus ?? Start("");

    public void Dispose()
    {
        _bus?.Dispose();
        Scratch.Dispose();
        GC.SuppressFinalize(this);
    }

    private protected static string Limit(string name, long value) => $"<limit name=\"{name}\">{value}</limit>\n";

    private protected static void AssertFails(string[] command, string complaint)
    {
        using var tool = new TestProcess(command);
        Assert.NotEqual(0, tool.WaitForExit());
        Assert.Contains(complaint, tool.Log);
    }

    /// <summary>Starts an open bus, with more configuration.</summary>
    private protected Bus Start(string configuration, params string[] flags) =>
        StartClosed(Bus.Policy(Bus.AllowAll) + configuration, flags);

    private protected Bus StartClosed(string configuration, params string[] flags) =>
        _bus = new(program, Scratch, configuration, flags);

    private protected Client Connect() => Bus.Connect();
}
