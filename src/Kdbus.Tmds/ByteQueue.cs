using System.Buffers;

namespace Kdbus.Tmds;

/// <summary>Bytes that are added at one end and removed at the other. It holds no memory while it is empty.</summary>
internal sealed class ByteQueue
{
    private const int MinArrayLength = 4096;

    private byte[] _array = [];
    private int _start;
    private int _length;

    public ReadOnlyMemory<byte> Bytes => _array.AsMemory(_start, _length);

    /// <summary>Makes room for this many bytes in all, so that they are not moved again and again as they are added.</summary>
    public void Reserve(int length)
    {
        if (_start + length <= _array.Length)
            return;
        byte[] larger = ArrayPool<byte>.Shared.Rent(Math.Max(MinArrayLength, length));
        Bytes.CopyTo(larger);
        Replace(larger);
    }

    public void Append(ReadOnlySpan<byte> bytes)
    {
        Reserve(_length + bytes.Length);
        bytes.CopyTo(_array.AsSpan(_start + _length));
        _length += bytes.Length;
    }

    public void Remove(int count)
    {
        (_start, _length) = (_start + count, _length - count);
        if (_length == 0)
            Replace([]);
    }

    private void Replace(byte[] array)
    {
        if (_array.Length > 0)
            ArrayPool<byte>.Shared.Return(_array);
        (_array, _start) = (array, 0);
    }
}
