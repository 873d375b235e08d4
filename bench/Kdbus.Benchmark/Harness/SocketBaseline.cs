namespace Kdbus.Benchmark.Harness;

/// <summary>
/// The baseline of every measurement: payloads on a bare Unix socket. An instance is the client, and <see cref="Serve"/> the
/// service. A payload says how long it is, so nothing else is sent.
/// </summary>
internal sealed class SocketBaseline(StreamSocket socket)
{
    private readonly PayloadPattern _pattern = new();
    private byte[] _buffer = [];

    /// <summary>Checks each payload and echoes those that ask for it, until the client closes the socket.</summary>
    public static void Serve(StreamSocket socket)
    {
        var pattern = new PayloadPattern();
        var reader = new PayloadReader(socket);
        while (reader.Read() is { IsEmpty: false } payload)
        {
            pattern.CheckNext(payload);
            if (PayloadPattern.WantsEcho(payload))
                socket.Write(payload);
        }
    }

    /// <summary>Sends a payload, waits for its echo and checks that.</summary>
    public void Call(int size = PayloadPattern.SmallSize)
    {
        Span<byte> payload = Buffer(size);
        _pattern.WriteNext(payload, wantsEcho: true);
        socket.Write(payload);
        socket.ReadExactly(payload);
        _pattern.CheckEcho(payload);
    }

    /// <summary>Sends small payloads in one write, and returns their number.</summary>
    public int Send(int count)
    {
        Span<byte> batch = Buffer(count * PayloadPattern.SmallSize);
        for (int start = 0; start < batch.Length; start += PayloadPattern.SmallSize)
            _pattern.WriteNext(batch.Slice(start, PayloadPattern.SmallSize));
        socket.Write(batch);
        return count;
    }

    private Span<byte> Buffer(int size)
    {
        if (_buffer.Length < size)
            _buffer = new byte[size];
        return _buffer.AsSpan(0, size);
    }
}
