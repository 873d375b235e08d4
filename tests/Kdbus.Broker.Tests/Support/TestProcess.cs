using System.Collections.Concurrent;
using System.Diagnostics;

namespace Kdbus.Broker.Tests;

/// <summary>A child process that is talked to in lines. It inherits no bus, and does not outlive its test.</summary>
internal class TestProcess : IDisposable
{
    private readonly Process _process;
    private readonly BlockingCollection<string> _output = [];
    private readonly ConcurrentQueue<string> _log = [];
    private readonly Thread _logReader;

    /// <summary>The command may start with <c>NAME=VALUE</c> words.</summary>
    public TestProcess(params string[] command)
    {
        // Whatever terminal and ignored signals the test runner has, the child has none.
        var start = new ProcessStartInfo("setsid", ["env", "--default-signal", .. command])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = "/",
        };
        foreach (string variable in new[] { DomainLocation.Variable, "XDG_RUNTIME_DIR", "DBUS_SESSION_BUS_ADDRESS" })
            start.Environment.Remove(variable);
        _process = Process.Start(start);
        Follow(_process.StandardOutput, _output.Add, _output.CompleteAdding);
        _logReader = Follow(_process.StandardError, _log.Enqueue);
    }

    public int Id => _process.Id;

    public bool HasExited => _process.HasExited;

    /// <summary>Its standard error so far.</summary>
    public string Log => string.Join('\n', _log);

    public static string OutputOf(params string[] command)
    {
        using var process = new TestProcess(command);
        Assert.True(process.WaitForExit() == 0, process.Log);
        return string.Join('\n', process._output.GetConsumingEnumerable());
    }

    public string Proc(string name) => $"/proc/{Id}/{name}";

    public void Tell(string line) => _process.StandardInput.WriteLine(line);

    public string ReadLine()
    {
        Assert.True(_output.TryTake(out string line, Patience.Limit), $"No line came. Its log: {Log}");
        return line;
    }

    public string Ask(string line)
    {
        Tell(line);
        return ReadLine();
    }

    public void WaitForLog(string text)
    {
        SpinWait.SpinUntil(() => !_logReader.IsAlive || Log.Contains(text), Patience.Limit);
        Assert.True(Log.Contains(text), $"'{text}' is not in the log: {Log}");
    }

    public void Signal(UnixSignal signal) => Assert.Equal(0, Libc.kill(Id, (int)signal));

    /// <summary>Holds the process still while an action runs.</summary>
    public void WhileStopped(Action action)
    {
        Signal(UnixSignal.Stop);
        Patience.Until(() => Directory.GetDirectories(Proc("task")).All(IsStopped), "it has stopped");
        action();
        Signal(UnixSignal.Continue);

        static bool IsStopped(string thread) => File.ReadAllText($"{thread}/status").Contains("State:\tT");
    }

    public int WaitForExit()
    {
        Assert.True(_process.WaitForExit(Patience.Limit), $"It did not exit. Its log: {Log}");
        _logReader.Join(Patience.Limit);
        return _process.ExitCode;
    }

    public void Kill()
    {
        _process.Kill(entireProcessTree: true);
        _process.WaitForExit();
    }

    public virtual void Dispose()
    {
        Kill();
        _process.Dispose();
    }

    private static Thread Follow(StreamReader stream, Action<string> onLine, Action onEnd = null)
    {
        var reader = new Thread(() =>
        {
            while (stream.ReadLine() is string line)
                onLine(line);
            onEnd?.Invoke();
        });
        reader.IsBackground = true;
        reader.Start();
        return reader;
    }
}
