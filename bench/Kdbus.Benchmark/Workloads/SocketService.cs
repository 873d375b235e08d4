using System.Net.Sockets;

namespace Kdbus.Benchmark.Workloads;

/// <summary>The echo service on bare sockets. It answers all that one read brought with one write.</summary>
internal static class SocketService
{
    private const int BufferSize = 8 << 10;

    private static UnixDomainSocketEndPoint Address => new(Path.Combine(DomainLocation.Default, "echo"));

    /// <summary>In a client: connects to the service.</summary>
    public static IEchoConnection Connect(Workload workload)
    {
        Socket socket = NewSocket();
        socket.Connect(Address);
        return workload.LoopsPerConnection > 1 ? new SharedSocketEcho(socket, workload.Loops) : new SocketEcho(socket);
    }

    /// <summary>Gives each client a thread, or an awaiting loop.</summary>
    public static void Serve(Workload workload, Action onReady)
    {
        using Socket listener = NewSocket();
        listener.Bind(Address);
        listener.Listen();
        onReady();
        while (true)
        {
            Socket client = listener.Accept();
            PeerFailure.ExitOn(workload.IsAwaited
                ? Task.Run(() => EchoAsync(client))
                : Task.Factory.StartNew(() => Answer(client, workload), TaskCreationOptions.LongRunning));
        }
    }

    private static Socket NewSocket() => new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);

    private static void Answer(Socket client, Workload workload)
    {
        if (workload.HasLargeRequests)
            CheckAndAnswer(client, workload.RequestSize);
        else
            Echo(client);
    }

    private static void CheckAndAnswer(Socket client, int size)
    {
        using var stream = new NetworkStream(client, ownsSocket: true);
        (var pattern, byte[] request) = (new PayloadPattern(), new byte[size]);
        while (stream.ReadAtLeast(request, size, throwOnEndOfStream: false) == size)
        {
            pattern.CheckNext(request);
            stream.Write(request, 0, PayloadPattern.SmallSize);
        }
    }

    private static void Echo(Socket client)
    {
        using (client)
        {
            byte[] buffer = new byte[BufferSize];
            while (client.Receive(buffer) is > 0 and int count)
                client.Send(buffer.AsSpan(0, count));
        }
    }

    private static async Task EchoAsync(Socket client)
    {
        using (client)
        {
            Memory<byte> buffer = new byte[BufferSize];
            while (await client.ReceiveAsync(buffer) is > 0 and int count)
                await client.SendAsync(buffer[..count]);
        }
    }
}
