namespace Kdbus.Cli.Bench;

/// <summary>
/// Two processes under <c>kdbus run --ioctl</c> that make the raw system calls, as a program for the kernel module does.
/// </summary>
internal sealed class IoctlProbes : IDisposable
{
    private readonly BenchPeer _caller = new(PeerRole.IoctlCaller, null, Environment.ProcessPath!, "run", "--ioctl", "--");

    public IoctlProbes() => IsAvailable = BenchPeer.TryReadAll(_caller.Socket, new byte[1]);

    public bool IsAvailable { get; }

    /// <summary>
    /// Gives a sample each time it is asked: a synchronous SEND, with the callee's poll, RECV and reply, and two FREEs.
    /// </summary>
    public static void ServeSamples()
    {
        using var service = new BenchPeer(PeerRole.IoctlEcho);
        ConnectionId serviceId = service.Read<ConnectionId>();
        var connection = new IoctlConnection();
        var pattern = new Pattern();
        BenchPeer.Report(true);
        while (BenchPeer.TryReadAll(BenchPeer.Parent, new byte[1]))
            BenchPeer.Report(Timing.MedianMicroseconds(CallOnce));

        void CallOnce()
        {
            pattern.WriteNext(connection.Outgoing);
            ulong reply = connection.Call(serviceId);
            Pattern.CheckEcho(connection.Outgoing, connection.PayloadOf(reply));
            connection.Free(reply);
        }
    }

    public static void ServeEcho()
    {
        var connection = new IoctlConnection();
        BenchPeer.Report(connection.Id);
        BenchPeer.OnParentExit(() => Environment.Exit(0));
        for (var pattern = new Pattern(); ;)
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
