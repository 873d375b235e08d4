using System.Runtime.InteropServices;

namespace Kdbus.Cli.Bench;

internal enum PeerRole
{
    Broker,
    SocketEcho,
    BusEcho,
    SleepyBusEcho,
    PairCaller,
    SleepyPairCaller,
    IoctlCaller,
    IoctlEcho,
    MulticastReceiver,
    Relay,
}

/// <summary>Another process of the benchmark. It has one blocking socket to its parent, and exits when that is closed.</summary>
internal sealed class BenchPeer : IDisposable
{
    public const string CommandName = "bench-peer";

    private const int InheritedSocket = 3;

    private readonly ChildProcess _process;

    /// <summary>Starts a peer, through <paramref name="launcher"/> if one is given.</summary>
    public BenchPeer(PeerRole role, string? domain = null, params string[] launcher)
    {
        UnixSocket.CreatePair(blocking: true, out Descriptor ours, out Descriptor theirs).OrThrow("make a socket pair");
        Dictionary<string, string> environment = OsText.CopyEnvironment();
        if (domain is not null)
            environment[DomainLocation.Variable] = domain;
        string[] command = [.. launcher, Environment.ProcessPath!, CommandName, $"{role}"];
        ChildProcess.Start(command, environment, [(theirs, InheritedSocket)], out ChildProcess? process)
            .OrThrow("start a process of the benchmark");
        theirs.Close();
        (_process, Socket) = (process!, ours);
    }

    /// <summary>In a peer: its end of the socket.</summary>
    public static Descriptor Parent => new(InheritedSocket);

    public Descriptor Socket { get; }

    public int ProcessId => _process.Id;

    public static void Play(PeerRole role)
    {
        Action play = role switch
        {
            PeerRole.Broker => BrokerProcess.Serve,
            PeerRole.SocketEcho => SocketProbes.Serve,
            PeerRole.MulticastReceiver => MulticastProbes.Receive,
            PeerRole.Relay => RelayProbes.Serve,
            PeerRole.IoctlCaller => IoctlProbes.ServeSamples,
            PeerRole.IoctlEcho => IoctlProbes.ServeEcho,
            PeerRole.PairCaller or PeerRole.SleepyPairCaller => () => PairProbes.ServeCalls(spin: role == PeerRole.PairCaller),
            _ => () => EchoClient.Serve(spin: role == PeerRole.BusEcho),
        };
        play();
    }

    /// <summary>False at the end of the stream.</summary>
    public static bool TryReadAll(Descriptor socket, Span<byte> bytes)
    {
        while (!bytes.IsEmpty && socket.Read(bytes) is { Failed: false, Count: > 0 } read)
            bytes = bytes[read.Count..];
        return bytes.IsEmpty;
    }

    /// <summary>For a peer that has no other use for its socket.</summary>
    public static void OnParentExit(Action stop)
    {
        var watcher = new Thread(() =>
        {
            TryReadAll(Parent, new byte[1]);
            stop();
        });
        watcher.IsBackground = true;
        watcher.Start();
    }

    public static void Report<T>(T value) where T : unmanaged =>
        Parent.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    /// <summary>Waits for the peer's next <see cref="Report"/>.</summary>
    public T Read<T>() where T : unmanaged
    {
        T value = default;
        return TryReadAll(Socket, MemoryMarshal.AsBytes(new Span<T>(ref value)))
            ? value
            : throw new IOException("A process of the benchmark failed");
    }

    /// <summary>Sends one byte, and waits for the report that it prompts.</summary>
    public T Ask<T>() where T : unmanaged
    {
        Socket.Write([0]);
        return Read<T>();
    }

    public void Dispose()
    {
        Socket.Close();
        _process.WaitForExit();
        _process.Dispose();
    }
}
