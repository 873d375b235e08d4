using System.Buffers.Binary;
using System.Net.Sockets;

namespace Kdbus.Comparison.Contenders;

/// <summary>A blocking Unix stream socket. A frame is a length and a payload; a small one takes one write and one read.</summary>
internal sealed class SocketContender() : Contender("Bare Unix socket")
{
    // Longer than the length needs, to keep the payload's words aligned.
    private const int HeaderSize = 8;

    public override Task ServeAsync(string folder, Pattern pattern, Action ready)
    {
        using Socket listener = NewSocket();
        listener.Bind(Address(folder));
        listener.Listen();
        ready();
        using Socket socket = listener.Accept();
        byte[] buffer = NewBuffer();
        while (true)
        {
            Span<byte> frame = ReadFrame(socket, buffer);
            pattern.CheckRequest(frame[HeaderSize..]);
            socket.Send(frame);
        }
    }

    public override Task<EchoCall> ConnectAsync(string folder, Pattern pattern)
    {
        Socket socket = NewSocket();
        socket.Connect(Address(folder));
        byte[] buffer = NewBuffer();
        return Task.FromResult<EchoCall>(size =>
        {
            BinaryPrimitives.WriteInt32LittleEndian(buffer, size);
            pattern.WriteRequest(buffer.AsSpan(HeaderSize, size));
            socket.Send(buffer.AsSpan(0, HeaderSize + size));
            pattern.CheckReply(ReadFrame(socket, buffer)[HeaderSize..]);
            return default;
        });
    }

    private static Socket NewSocket() => new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);

    private static byte[] NewBuffer() => new byte[HeaderSize + Pattern.MaxSize];

    private static UnixDomainSocketEndPoint Address(string folder) => new(Path.Combine(folder, "socket"));

    /// <summary>Only one frame is ever under way, so a read cannot run into the next.</summary>
    private static Span<byte> ReadFrame(Socket socket, Span<byte> buffer)
    {
        int filled = 0;
        while (filled < HeaderSize || filled < HeaderSize + BinaryPrimitives.ReadInt32LittleEndian(buffer))
        {
            int count = socket.Receive(buffer[filled..]);
            filled += count > 0 ? count : throw new EndOfStreamException("The peer closed the socket.");
        }
        return buffer[..filled];
    }
}
