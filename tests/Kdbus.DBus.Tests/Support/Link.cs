using System.Text;

namespace Kdbus.DBus.Tests;

/// <summary>A socket to a bus, on which nothing has been said yet.</summary>
internal class Link : IDisposable
{
    private readonly Queue<Descriptor> _received = [];
    private Descriptor _socket;

    public Link(string path)
    {
        UnixSocket.Create(blocking: true, out _socket).OrThrow("make a socket");
        UnixSocket.Connect(_socket, path).OrThrow($"connect to {path}");
    }

    public static uint Uid { get; } = CurrentProcess.Credentials.UserId;

    public static string Login { get; } = $"AUTH EXTERNAL {Hex($"{Uid}")}";

    public static string Hex(string text) => Convert.ToHexStringLower(Encoding.ASCII.GetBytes(text));

    /// <summary>Gives up quietly if the bus has hung up: the next read tells.</summary>
    public void Write(ReadOnlySpan<byte> bytes, params Descriptor[] descriptors)
    {
        while (!bytes.IsEmpty)
        {
            SystemResult sent = SocketIo.Send(_socket, bytes, descriptors);
            if (!sent.Failed)
            {
                bytes = bytes[sent.Count..];
                descriptors = [];
            }
            else if (sent.Error == SystemError.WouldBlock)
            {
                Await(PollEvents.Writable);
            }
            else
            {
                return;
            }
        }
    }

    public void Write(string text) => Write(Encoding.Latin1.GetBytes(text));

    /// <summary>Sends the pages of a file without copying them, as sendfile does.</summary>
    public void WritePagesOf(string path)
    {
        Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadOnly, out Descriptor file).OrThrow($"open {path}");
        Assert.True(Pipe.TryCreate(64 * 1024, out Pipe pipe));
        while (pipe.SpliceFrom(file, 64 * 1024).OrThrow("read pages") is > 0 and int count)
        {
            while (count > 0)
                count -= pipe.SpliceTo(_socket, count).OrThrow("send pages");
        }
        pipe.Close();
        file.Close();
    }

    /// <summary>Waits until the bus has taken all that was written.</summary>
    public void WaitUntilRead() => Patience.Until(() => SocketOptions.IsDrained(_socket), "the bus has read everything");

    /// <summary>Makes the bus's writes to this socket fail, without hanging up.</summary>
    public void StopReading() => Assert.Equal(0, Libc.shutdown(_socket.Number, 0));

    /// <summary>Null at the end of the stream.</summary>
    public string ReadLine()
    {
        string line = "";
        while (!line.EndsWith("\r\n", StringComparison.Ordinal))
        {
            if (Read(1) is not [byte next])
                return null;
            line += (char)next;
        }
        return line[..^2];
    }

    /// <summary>Null at the end of the stream.</summary>
    public Wire ReadMessage()
    {
        if (Read(WireReader.FixedHeader) is not byte[] start)
            return null;
        if (Read(WireReader.LengthOf(start) - start.Length) is not byte[] rest)
            return null;
        var message = Wire.Decode([.. start, .. rest]);
        return message.Carrying([.. message.Descriptors.Select(_ => _received.Dequeue())]);
    }

    public void WaitForEnd()
    {
        while (Read(1) is not null)
            continue;
    }

    public void Dispose()
    {
        // A child that another test is just starting may hold a copy.
        UnixSocket.ShutDown(_socket);
        Descriptor.CloseAll([_socket, .. _received]);
        _received.Clear();
        _socket = Descriptor.None;
    }

    private byte[] Read(int count)
    {
        byte[] bytes = new byte[count];
        Span<Descriptor> descriptors = stackalloc Descriptor[SocketIo.MaxDescriptors];
        for (int filled = 0; filled < count;)
        {
            Await(PollEvents.Readable);
            SystemResult read = SocketIo.Receive(_socket, bytes.AsSpan(filled), descriptors, out Ancillary ancillary);
            if (read.Count <= 0)
                return null;
            filled += read.Count;
            foreach (Descriptor descriptor in descriptors[..ancillary.DescriptorCount])
                _received.Enqueue(descriptor);
        }
        return bytes;
    }

    private void Await(PollEvents wanted) =>
        Patience.Until(() => _socket.Poll(wanted, 100) != PollEvents.None, $"the socket is {wanted}");
}
