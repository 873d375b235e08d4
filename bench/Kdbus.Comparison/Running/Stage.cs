using System.Diagnostics;
using System.Net.Sockets;

namespace Kdbus.Comparison.Running;

/// <summary>The private folder and the processes of one contender. Disposing it removes them all.</summary>
internal sealed class Stage(string kdbusPath) : IDisposable
{
    private static readonly TimeSpan StartTimeout = TimeSpan.FromSeconds(20);

    private readonly Stack<IDisposable> _resources = [];

    public string KdbusPath => kdbusPath;

    public string Folder { get; } = Directory.CreateTempSubdirectory("kdbus-compare-").FullName;

    public IEnumerable<int> ProcessIds => _resources.OfType<Child>().SelectMany(child => child.ProcessIds);

    public void Keep(IDisposable resource) => _resources.Push(resource);

    public Child Start(string[] command)
    {
        var child = new Child(command);
        Keep(child);
        return child;
    }

    /// <summary>Starts a bus program, and waits until it listens on <paramref name="socketPath"/>.</summary>
    public void StartBus(string socketPath, string[] command)
    {
        Child bus = Start(command);
        var waited = Stopwatch.StartNew();
        while (!IsListening(socketPath))
        {
            if (bus.HasExited || waited.Elapsed > StartTimeout)
                throw new IOException("The bus did not start.");
            Thread.Sleep(10);
        }
    }

    /// <summary>Kills the processes, and returns what they wrote to standard error.</summary>
    public string Stop() => string.Concat(_resources.OfType<Child>().Select(child => child.Stop()));

    public void Dispose()
    {
        while (_resources.TryPop(out IDisposable? resource))
            resource.Dispose();
        Directory.Delete(Folder, recursive: true);
    }

    private static bool IsListening(string socketPath)
    {
        using var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            socket.Connect(new UnixDomainSocketEndPoint(socketPath));
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }
}
