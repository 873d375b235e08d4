using System.Runtime.InteropServices;

namespace Kdbus.Benchmark.Harness;

/// <summary>A connected Unix stream socket, used through plain <c>read</c> and <c>write</c>.</summary>
internal sealed class StreamSocket(Descriptor socket) : IDisposable
{
    private Spinner? _spinner;

    public static StreamSocket Connect(string path)
    {
        UnixSocket.Create(blocking: true, out Descriptor socket).OrThrow("make a socket");
        SystemResult result = UnixSocket.Connect(socket, path);
        if (result.Failed)
            socket.Close();
        result.OrThrow($"connect to {path}");
        return new StreamSocket(socket);
    }

    /// <summary>Chooses how to wait: in the kernel, or by polling first, with the <see cref="Spinner"/> of the bus.</summary>
    public StreamSocket WithSpin(bool spin)
    {
        socket.SetBlocking(!spin).OrThrow("set a socket's blocking mode");
        _spinner = spin ? new Spinner(enabled: true) : null;
        return this;
    }

    public void Write(ReadOnlySpan<byte> bytes)
    {
        for (Spinner.Spin? spin = null; !bytes.IsEmpty;)
        {
            SystemResult written = socket.Write(bytes);
            if (ShouldRetry(written, PollEvents.Writable, ref spin))
                continue;
            bytes = bytes[written.OrThrow("write to another process of the benchmark")..];
            spin = null;
        }
    }

    public void WriteValue<T>(T value) where T : unmanaged => Write(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    /// <summary>Reads as much as has arrived, and at least one byte. Returns 0 once the other end is gone.</summary>
    public int ReadSome(Span<byte> buffer)
    {
        for (Spinner.Spin? spin = null; ;)
        {
            SystemResult read = socket.Read(buffer);
            if (!ShouldRetry(read, PollEvents.Readable, ref spin))
                return read.Failed ? 0 : read.Count;
        }
    }

    public void ReadExactly(Span<byte> buffer)
    {
        if (!TryReadExactly(buffer))
            throw new EndOfStreamException("A process of the benchmark ended early.");
    }

    public T Read<T>() where T : unmanaged
    {
        T value = default;
        ReadExactly(MemoryMarshal.AsBytes(new Span<T>(ref value)));
        return value;
    }

    /// <summary>Reads a value, or returns false once the other end is gone.</summary>
    public bool TryRead<T>(out T value) where T : unmanaged
    {
        value = default;
        return TryReadExactly(MemoryMarshal.AsBytes(new Span<T>(ref value)));
    }

    /// <summary>Waits until a read would not block. Returns false if the time runs out first.</summary>
    public bool WaitUntilReadable(TimeSpan timeout)
    {
        // In a loop, since a signal ends a poll early.
        for (long end = Environment.TickCount64 + (long)timeout.TotalMilliseconds; Environment.TickCount64 < end;)
        {
            if (socket.Poll(PollEvents.Readable, (int)Math.Max(0, end - Environment.TickCount64)) != PollEvents.None)
                return true;
        }
        return false;
    }

    public void Dispose() => socket.Close();

    private bool TryReadExactly(Span<byte> buffer)
    {
        while (!buffer.IsEmpty && ReadSome(buffer) is > 0 and int count)
            buffer = buffer[count..];
        return buffer.IsEmpty;
    }

    /// <summary>If the socket was not ready, spins for a moment or sleeps until it is, and returns true.</summary>
    private bool ShouldRetry(SystemResult result, PollEvents wanted, ref Spinner.Spin? spin)
    {
        if (result.Error != SystemError.WouldBlock || _spinner is null)
            return result.Error == SystemError.Interrupted;
        Spinner.Spin current = spin ?? _spinner.Start();
        if (!_spinner.Continue(ref current))
            socket.Poll(wanted, -1);
        spin = current;
        return true;
    }
}
