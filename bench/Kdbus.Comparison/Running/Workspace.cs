using System.Diagnostics;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Comparison.Running;

/// <summary>A private folder, and the processes of one contender that meet in it. Disposing it removes them all.</summary>
internal sealed class Workspace : IDisposable
{
    private static readonly TimeSpan StartTimeout = TimeSpan.FromSeconds(20);

    private readonly DisposableStack _resources = new();
    private readonly List<ProcessTree> _processes = [];
    private readonly SafeFileHandle _log;
    private ProcessTree? _bus;

    public Workspace(string kdbusPath)
    {
        KdbusPath = kdbusPath;
        _log = _resources.Add(File.OpenHandle(LogPath, FileMode.CreateNew, FileAccess.Write));
    }

    public string KdbusPath { get; }

    public string Folder { get; } = Directory.CreateTempSubdirectory("kdbus-compare-").FullName;

    public ProcessTree Bus => _bus ?? throw new InvalidOperationException("No bus has been started.");

    private string LogPath => Path.Combine(Folder, "log");

    private Descriptor Log => new((int)_log.DangerousGetHandle());

    /// <summary>The CPU time that all its processes have used so far.</summary>
    public double CpuMicroseconds() => _processes.Sum(process => process.CpuMicroseconds());

    /// <summary>Has something disposed with the workspace.</summary>
    public T Keep<T>(T resource) where T : IDisposable => _resources.Add(resource);

    public PeerProcess StartPeer(string[] arguments, string[]? wrapper = null)
    {
        PeerProcess peer = Keep(new PeerProcess(arguments, errorLog: Log, wrapper: wrapper));
        _processes.Add(peer.Process);
        return peer;
    }

    /// <summary>Starts a bus program, and waits until it listens on <paramref name="socketPath"/>.</summary>
    public void StartBus(string socketPath, string[] command)
    {
        _processes.Add(_bus = Keep(new ProcessTree(command, [(Log, 1), (Log, 2)])));
        var waited = Stopwatch.StartNew();
        while (!IsListening(socketPath))
        {
            if (_bus.HasExited || waited.Elapsed > StartTimeout)
                throw new IOException("The bus did not start.");
            Thread.Sleep(10);
        }
    }

    /// <summary>Kills the processes, and returns an error that includes what they logged.</summary>
    public IOException Fail(string what, Exception cause)
    {
        KillProcesses();
        return new IOException($"{what}: {cause.Message}\n{File.ReadAllText(LogPath)}".TrimEnd(), cause);
    }

    public void Dispose()
    {
        KillProcesses();
        _resources.Dispose();
        Directory.Delete(Folder, recursive: true);
    }

    private static bool IsListening(string socketPath)
    {
        try
        {
            StreamSocket.Connect(socketPath).Dispose();
            return true;
        }
        catch (IOException)
        {
            return false;
        }
    }

    // The bus goes last, or its clients would log that they lost it.
    private void KillProcesses() => _processes.AsEnumerable().Reverse().ToList().ForEach(process => process.Kill());
}
