namespace Kdbus.Benchmark.Harness;

/// <summary>
/// This program, started again to be a client, service or broker. A peer has one socket to its parent, which carries commands
/// and results, and it is expected to exit when that socket is closed.
/// </summary>
internal sealed class PeerProcess : IDisposable
{
    private const int InheritedSocket = 3;

    /// <param name="arguments">The peer's command line, after the program.</param>
    /// <param name="domain">The peer's default kdbus domain.</param>
    /// <param name="errorLog">Where its standard error goes, if not to ours.</param>
    /// <param name="wrapper">A command that the peer's command line is appended to, and that runs it.</param>
    public PeerProcess(string[] arguments, string? domain = null, Descriptor? errorLog = null, string[]? wrapper = null)
    {
        UnixSocket.CreatePair(blocking: true, out Descriptor ours, out Descriptor theirs).OrThrow("make a socket pair");
        Socket = new StreamSocket(ours);
        try
        {
            Process = new ProcessTree(
                [.. wrapper ?? [], .. ThisProgram, .. arguments],
                errorLog is Descriptor log ? [(log, 2), (theirs, InheritedSocket)] : [(theirs, InheritedSocket)],
                domain);
        }
        finally
        {
            theirs.Close();
        }
    }

    /// <summary>The command that starts this program.</summary>
    public static string[] ThisProgram => Path.GetFileName(Environment.ProcessPath) == "dotnet"
        ? [Environment.ProcessPath!, Environment.GetCommandLineArgs()[0]]
        : [Environment.ProcessPath!];

    /// <summary>In a peer: its end of the socket.</summary>
    public static StreamSocket Parent => field ??= new StreamSocket(new Descriptor(InheritedSocket));

    /// <summary>In the parent: its end of the socket.</summary>
    public StreamSocket Socket { get; }

    public ProcessTree Process { get; }

    /// <summary>In a peer that reads no commands: runs <paramref name="stop"/> when the parent closes the socket.</summary>
    public static void OnParentExit(Action stop)
    {
        var watcher = new Thread(() =>
        {
            Parent.TryRead(out byte _);
            stop();
        });
        watcher.IsBackground = true;
        watcher.Start();
    }

    /// <summary>In a peer: answers each <see cref="Ask"/> of the parent, until the parent closes the socket.</summary>
    public static void AnswerParent<T>(Func<T> answer) where T : unmanaged
    {
        while (Parent.TryRead(out byte _))
            Parent.WriteValue(answer());
    }

    /// <summary>Sends one byte, and waits for the peer's answer.</summary>
    public T Ask<T>() where T : unmanaged
    {
        Socket.WriteValue<byte>(0);
        return Socket.Read<T>();
    }

    /// <summary>Closes the socket, and waits until the peer has exited.</summary>
    public void Dispose()
    {
        Socket.Dispose();
        Process.WaitForExit();
        Process.Dispose();
    }
}
