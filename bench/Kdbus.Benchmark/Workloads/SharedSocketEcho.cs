using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Kdbus.Benchmark.Workloads;

/// <summary>
/// A client's <see cref="Socket"/> that many loops share. A frame starts with the index of its loop, and one reader hands each
/// reply to the loop that waits for it.
/// </summary>
internal sealed class SharedSocketEcho : IEchoConnection
{
    private const int IdSize = sizeof(int);
    private const int FrameSize = IdSize + PayloadPattern.SmallSize;

    private readonly Socket _socket;
    private readonly SemaphoreSlim _writing = new(1);
    private readonly (TaskCompletionSource Arrival, byte[] Reply)[] _openCalls;

    public SharedSocketEcho(Socket socket, int loops)
    {
        (_socket, _openCalls) = (socket, new (TaskCompletionSource, byte[])[loops]);
        PeerFailure.ExitOn(ReadRepliesAsync());
    }

    public void Run(CallLoop loop) => throw new NotSupportedException("Only awaited loops share a socket.");

    public async Task RunAsync(CallLoop loop)
    {
        byte[] frame = new byte[FrameSize], reply = new byte[PayloadPattern.SmallSize];
        MemoryMarshal.Write(frame, loop.Index);
        while (loop.WantsMore)
        {
            await loop.PauseAsync();
            loop.NextRequest().CopyTo(frame.AsSpan(IdSize));
            var arrival = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            _openCalls[loop.Index] = (arrival, reply);
            await _writing.WaitAsync();
            await _socket.SendAsync(frame.AsMemory());
            _writing.Release();
            await arrival.Task;
            loop.Finish(reply);
        }
    }

    public void Dispose()
    {
        _socket.Dispose();
        _writing.Dispose();
    }

    private async Task ReadRepliesAsync()
    {
        byte[] buffer = new byte[_openCalls.Length * FrameSize];
        try
        {
            for (int filled = 0; ;)
            {
                filled += SocketEcho.NotAtEnd(await _socket.ReceiveAsync(buffer.AsMemory(filled)));
                int start = 0;
                for (; filled - start >= FrameSize; start += FrameSize)
                    Deliver(buffer.AsSpan(start, FrameSize));
                buffer.AsSpan(start..filled).CopyTo(buffer);
                filled -= start;
            }
        }
        catch (SocketException error) when (error.SocketErrorCode == SocketError.OperationAborted)
        {
            // The connection was disposed.
        }
    }

    private void Deliver(ReadOnlySpan<byte> frame)
    {
        (TaskCompletionSource arrival, byte[] reply) = _openCalls[MemoryMarshal.Read<int>(frame)];
        frame[IdSize..].CopyTo(reply);
        arrival.SetResult();
    }
}
