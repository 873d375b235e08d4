namespace Kdbus.Benchmark.Harness;

/// <summary>Cuts the bytes of a socket into payloads of <see cref="PayloadPattern"/>, with as few reads as possible.</summary>
internal sealed class PayloadReader(StreamSocket socket)
{
    private byte[] _buffer = new byte[64 << 10];
    private int _start;
    private int _end;

    /// <summary>Waits for the next payload, which is valid until the next read. Empty at the end of the stream.</summary>
    public ReadOnlySpan<byte> Read()
    {
        if (!TryFill(sizeof(ulong)))
            return [];
        int size = PayloadPattern.SizeOf(_buffer.AsSpan(_start));
        return TryFill(size) ? Take(size) : [];
    }

    /// <summary>Like <see cref="Read"/>, but returns all payloads that have arrived. They must all have this size.</summary>
    public ReadOnlySpan<byte> ReadAvailable(int size) => TryFill(size) ? Take((_end - _start) / size * size) : [];

    private ReadOnlySpan<byte> Take(int count)
    {
        _start += count;
        return _buffer.AsSpan(_start - count, count);
    }

    /// <summary>Reads until the buffer holds this many unread bytes. Returns false at the end of the stream.</summary>
    private bool TryFill(int count)
    {
        if (_end - _start >= count)
            return true;
        if (_start > 0)
        {
            _buffer.AsSpan(_start.._end).CopyTo(_buffer);
            (_start, _end) = (0, _end - _start);
        }
        if (_buffer.Length < count)
            Array.Resize(ref _buffer, count);
        while (_end < count && socket.ReadSome(_buffer.AsSpan(_end)) is > 0 and int read)
            _end += read;
        return _end >= count;
    }
}
