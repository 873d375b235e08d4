using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;

namespace Kdbus.Tests;

/// <summary>Kdbus.TestPeer in a process of its own, connected to the bus. It answers each order with a line.</summary>
internal sealed class LanePeer : IDisposable
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly Process _process;
    private readonly Task<string> _errors;

    public LanePeer(string[] wrapper, string folder, params string[] arguments)
    {
        string host = Path.GetFullPath("../../../dotnet", RuntimeEnvironment.GetRuntimeDirectory());
        string[] command = ["DOTNET_EnableDiagnostics=0", .. wrapper, host, $"{folder}/Kdbus.TestPeer.dll", .. arguments];
        var start = new ProcessStartInfo("env", command) { WorkingDirectory = "/" };
        start.RedirectStandardInput = start.RedirectStandardOutput = start.RedirectStandardError = true;
        _process = Process.Start(start);
        _errors = _process.StandardError.ReadToEndAsync();
    }

    public ConnectionId Id =>
        field != default ? field : field = new ConnectionId(ulong.Parse(Ask("id"), CultureInfo.InvariantCulture));

    public string[] ReadProc(string file) => File.ReadAllLines($"/proc/{_process.Id}/{file}");

    public string Ask(string order)
    {
        if (!_process.HasExited)
            _process.StandardInput.WriteLine(order);

        // A peer that hangs is killed, which ends its output.
        using var watchdog = new Timer(_ => _process.Kill(), null, Patience, Timeout.InfiniteTimeSpan);
        return _process.StandardOutput.ReadLine() ?? throw new IOException($"No answer to '{order}'. {_errors.Result}");
    }

    public void Do(string order) => Assert.Equal("ok", Ask(order));

    public void Kill()
    {
        _process.Kill();
        _process.WaitForExit();
    }

    public void Dispose()
    {
        Kill();
        _process.Dispose();
    }
}
