namespace Kdbus.Broker.Tests;

/// <summary>Runs <c>call</c>, <c>emit</c> and <c>monitor</c> on the test's own bus.</summary>
public abstract class TalkTest : ServedTest
{
    private protected const string Interface = "org.example.Test";

    private protected string[] Busctl => ["busctl", $"--address=unix:path={Broker.BusPath}"];

    private protected string[] Tool(string command, params string[] words) =>
        [BrokerProcess.Executable, command, "--bus", Broker.BusPath, .. words];

    private protected static string[] InShell(string script, string[] command) => ["sh", "-c", script, "-", .. command];

    private protected static string[] OnTerminal(string[] command) =>
        ["SHELL=/bin/sh", "TERM=xterm", "script", "-qec", string.Join(' ', command.Select(word => $"'{word}'")), "/dev/null"];

    private protected static void AssertFails(string cause, string[] command)
    {
        using var tool = new TestProcess(command);
        AssertFails(cause, tool);
    }

    private protected static void AssertFails(string cause, TestProcess tool)
    {
        Assert.Equal(1, tool.WaitForExit());
        Assert.StartsWith("kdbus: ", Assert.Single(tool.Log.Split('\n')));
        Assert.Contains(cause, tool.Log);
    }

    private protected TestProcess StartMonitor(params string[] words)
    {
        var monitor = new TestProcess(Tool("monitor", words));
        monitor.WaitForLog("kdbus: monitoring ");
        return monitor;
    }
}
