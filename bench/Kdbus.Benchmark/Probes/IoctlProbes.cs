namespace Kdbus.Benchmark.Probes;

/// <summary>
/// Two processes under <c>kdbus run --ioctl</c> that make the raw system calls, as a program for the kernel module does.
/// </summary>
internal sealed class IoctlProbes : IDisposable
{
    private readonly PeerProcess _caller = BenchPeer.StartWithIoctls(PeerRole.IoctlCaller);

    public IoctlProbes() => IsAvailable = _caller.Socket.TryRead(out bool _);

    public bool IsAvailable { get; }

    /// <summary>
    /// In the peer: times calls whenever it is asked. A call is a synchronous SEND, the callee's poll, RECV and reply, and two
    /// FREEs.
    /// </summary>
    public static void RunCaller()
    {
        using var service = BenchPeer.Start(PeerRole.IoctlEcho);
        ConnectionId serviceId = service.Socket.Read<ConnectionId>();
        var connection = new IoctlConnection();
        var pattern = new PayloadPattern();
        PeerProcess.Parent.WriteValue(true);
        PeerProcess.AnswerParent(() => Timing.MedianMicroseconds(CallOnce));

        void CallOnce()
        {
            pattern.WriteNext(connection.Outgoing);
            ulong reply = connection.Call(serviceId);
            pattern.CheckEcho(connection.PayloadOf(reply));
            connection.Free(reply);
        }
    }

    public static void ServeEcho()
    {
        var connection = new IoctlConnection();
        PeerProcess.Parent.WriteValue(connection.Id);
        PeerProcess.OnParentExit(() => Environment.Exit(0));
        for (var pattern = new PayloadPattern(); ;)
        {
            ulong call = connection.Receive();
            pattern.CheckNext(connection.PayloadOf(call));
            connection.PayloadOf(call).CopyTo(connection.Outgoing);
            connection.Reply(call);
            connection.Free(call);
        }
    }

    public double Call() => _caller.Ask<double>();

    public void Dispose() => _caller.Dispose();
}
