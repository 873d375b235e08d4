using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Text;

namespace Kdbus.Protocol.DBus;

/// <summary>Where an array's length and its first element are.</summary>
internal readonly record struct ArrayStart(int LengthAt, int ElementsAt);

/// <summary>Marshals the few kinds of value that headers and the bus's own messages hold, into a reusable buffer.</summary>
internal sealed class DBusWriter
{
    private byte[] _bytes = new byte[256];
    private bool _isBigEndian;

    public int Length { get; private set; }

    public ReadOnlyMemory<byte> Written => _bytes.AsMemory(0, Length);

    public ReadOnlySpan<byte> Slice(int start, int length) => _bytes.AsSpan(start, length);

    public void Reset(bool isBigEndian = false) => (Length, _isBigEndian) = (0, isBigEndian);

    public void Align(int alignment)
    {
        int padding = -Length & (alignment - 1);
        if (padding > 0)
            Extend(padding).Clear();
    }

    public void WriteByte(byte value) => Extend(1)[0] = value;

    public void WriteBytes(ReadOnlySpan<byte> bytes) => bytes.CopyTo(Extend(bytes.Length));

    public void WriteUInt32(uint value)
    {
        Align(4);
        Store(Extend(4), value);
    }

    public void WriteBoolean(bool value) => WriteUInt32(value ? 1u : 0u);

    /// <summary>Writes a string, object path or signature.</summary>
    public void WriteText(ReadOnlySpan<byte> text, byte type = (byte)'s')
    {
        if (type == 'g')
            WriteByte((byte)text.Length);
        else
            WriteUInt32((uint)text.Length);
        WriteBytes(text);
        WriteByte(0);
    }

    public void WriteText(string text) => WriteText(Encoding.UTF8.GetBytes(text.Replace('\0', '?')));

    public void WriteStrings(IEnumerable<byte[]> strings)
    {
        ArrayStart array = BeginArray((byte)'s');
        foreach (byte[] text in strings)
            WriteText(text);
        EndArray(array);
    }

    public ArrayStart BeginArray(byte elementType)
    {
        WriteUInt32(0);
        int lengthAt = Length - 4;
        Align(DBusSignature.AlignmentOf(elementType));
        return new ArrayStart(lengthAt, Length);
    }

    public void EndArray(ArrayStart array) => Store(_bytes.AsSpan(array.LengthAt), (uint)(Length - array.ElementsAt));

    /// <summary>Starts an entry of an <c>a{sv}</c>. Its value comes next.</summary>
    public void BeginProperty(string name, ReadOnlySpan<byte> signature)
    {
        Align(8);
        WriteText(name);
        WriteText(signature, (byte)'g');
    }

    private void Store(Span<byte> target, uint value) =>
        BinaryPrimitives.WriteUInt32LittleEndian(target, _isBigEndian ? BinaryPrimitives.ReverseEndianness(value) : value);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private Span<byte> Extend(int count)
    {
        Length += count;
        if (Length > _bytes.Length)
            Grow();
        return _bytes.AsSpan(Length - count, count);
    }

    private void Grow() => Array.Resize(ref _bytes, Math.Max(Length, _bytes.Length * 2));
}
