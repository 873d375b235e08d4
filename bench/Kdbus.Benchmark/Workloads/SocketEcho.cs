using System.Net.Sockets;

namespace Kdbus.Benchmark.Workloads;

/// <summary>A client's <see cref="Socket"/> with one call open at a time. Only the payload is sent.</summary>
internal sealed class SocketEcho(Socket socket) : IEchoConnection
{
    private readonly byte[] _reply = new byte[PayloadPattern.SmallSize];

    /// <summary>Returns the result of a read, unless it means that the service has gone.</summary>
    public static int NotAtEnd(int count) => count > 0 ? count : throw new EndOfStreamException("The echo service ended early.");

    public void Run(CallLoop loop)
    {
        while (loop.WantsMore)
        {
            loop.Pause();
            socket.Send(loop.NextRequest());
            for (int filled = 0; filled < _reply.Length;)
                filled += NotAtEnd(socket.Receive(_reply.AsSpan(filled)));
            loop.Finish(_reply);
        }
    }

    public async Task RunAsync(CallLoop loop)
    {
        while (loop.WantsMore)
        {
            await loop.PauseAsync();
            await socket.SendAsync(loop.NextRequest().AsMemory());
            for (int filled = 0; filled < _reply.Length;)
                filled += NotAtEnd(await socket.ReceiveAsync(_reply.AsMemory(filled)));
            loop.Finish(_reply);
        }
    }

    public void Dispose() => socket.Dispose();
}
