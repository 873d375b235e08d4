using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Text.Unicode;

namespace Kdbus.Protocol.DBus;

/// <summary>
/// Walks marshalled D-Bus values and checks them. After the first fault it only gives zeroes and empty text, so a caller
/// need look at <see cref="Fault"/> just once, at the end.
/// </summary>
internal ref struct DBusReader(ReadOnlySpan<byte> bytes, bool isBigEndian, int position = 0)
{
    public const int MaxArraySize = 64 << 20;
    public const int MaxDepth = 64;

    private readonly ReadOnlySpan<byte> _bytes = bytes;

    public int Position { get; private set; } = position;

    /// <summary>What is wrong with the bytes, as a clause; null if nothing is.</summary>
    public string? Fault { get; private set; }

    /// <summary>How many bytes of the message follow those that the reader was given.</summary>
    public int MissingBytes { get; init; }

    /// <summary>The end of the array of numbers in which the given bytes ran out, or 0 if they did not run out in one.</summary>
    public int CutArrayEnd { get; private set; }

    public void Fail(string fault)
    {
        Fault ??= fault;
        Position = _bytes.Length;
    }

    /// <summary>Whether there is more to read before a position, such as the end of an array.</summary>
    public readonly bool IsBefore(int end) => Position < end && Fault is null;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Align(int alignment)
    {
        int padding = -Position & (alignment - 1);
        if (padding > 0 && Take(padding).ContainsAnyExcept((byte)0))
            Fail("its padding is not zero");
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public byte ReadByte() => Take(1) is [byte value] ? value : (byte)0;

    public uint ReadUInt32()
    {
        Align(4);
        BinaryPrimitives.TryReadUInt32LittleEndian(Take(4), out uint value);
        return isBigEndian ? BinaryPrimitives.ReverseEndianness(value) : value;
    }

    /// <summary>Reads a string, object path or signature. Its content is not validated here.</summary>
    public ReadOnlySpan<byte> ReadText(byte type = (byte)'s')
    {
        ReadOnlySpan<byte> text = Take(type == 'g' ? ReadByte() : ReadUInt32());
        if (ReadByte() != 0)
            Fail("a string does not end with a NUL");
        return text;
    }

    /// <summary>Reads the length of an array, and returns the position at which the array ends.</summary>
    public int BeginArray(byte elementType)
    {
        uint length = ReadUInt32();
        Align(DBusSignature.AlignmentOf(elementType));
        if (length > MaxArraySize || length > _bytes.Length + MissingBytes - Position)
            Fail("an array is too long");
        return Fault is null ? Position + (int)length : Position;
    }

    /// <summary>Checks one value for each type of a valid signature.</summary>
    public void CheckValues(scoped ReadOnlySpan<byte> signature, int depth = 0)
    {
        while (!signature.IsEmpty && Fault is null)
            signature = signature[CheckValue(signature, depth)..];
    }

    /// <summary>Checks a value of the first type of a valid signature, and gives the length of that type.</summary>
    public int CheckValue(scoped ReadOnlySpan<byte> signature, int depth = 0)
    {
        byte type = signature[0];
        if (DBusSignature.FixedSizeOf(type) is > 0 and int size)
        {
            Align(size);
            if (type != 'b')
                Take(size);
            else if (ReadUInt32() > 1)
                Fail("a boolean is neither 0 nor 1");
            return 1;
        }
        if (DBusSignature.IsText(type))
        {
            CheckText(type);
            return 1;
        }

        if (depth >= MaxDepth)
            Fail("its values are nested too deeply");
        else if (type == 'v')
            CheckVariant(ReadText((byte)'g'), depth);
        else
            return type == 'a' ? CheckArray(signature, depth) : CheckStruct(signature, depth);
        return Fault is null ? 1 : signature.Length;
    }

    public void CheckVariant(scoped ReadOnlySpan<byte> signature, int depth)
    {
        if (signature.IsEmpty || DBusSignature.LengthOfFirst(signature) != signature.Length)
            Fail("a variant does not hold exactly one type");
        else
            CheckValue(signature, depth + 1);
    }

    private void CheckText(byte type)
    {
        ReadOnlySpan<byte> text = ReadText(type);
        if (type == 's' && (text.Contains((byte)0) || !Utf8.IsValid(text)))
            Fail("a string is not UTF-8, or holds a NUL");
        else if (type == 'o' && !DBusNames.IsPath(text))
            Fail("an object path is malformed");
        else if (type == 'g' && !DBusSignature.IsValid(text))
            Fail("a signature is malformed");
    }

    private int CheckArray(scoped ReadOnlySpan<byte> signature, int depth)
    {
        ReadOnlySpan<byte> element = signature[1..DBusSignature.LengthOfFirst(signature)];
        int end = BeginArray(element[0]);
        if (DBusSignature.FixedSizeOf(element[0]) is > 0 and int size && element[0] != 'b')
        {
            // Any bytes are valid numbers. They must not be read here, because the broker may have left them in a pipe.
            if (end > _bytes.Length)
                CutArrayEnd = end;
            Take((end - Position) / size * size);
        }
        while (IsBefore(end))
            CheckValue(element, depth + 1);
        if (Position != end)
            Fail("an array ends in the middle of an element");
        return 1 + element.Length;
    }

    private int CheckStruct(scoped ReadOnlySpan<byte> signature, int depth)
    {
        Align(8);
        int length = 1;
        while (Fault is null && signature[length] is not ((byte)')' or (byte)'}'))
            length += CheckValue(signature[length..], depth + 1);
        return Fault is null ? length + 1 : signature.Length;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ReadOnlySpan<byte> Take(long count)
    {
        if (count > _bytes.Length - Position)
        {
            Fail("it ends in the middle of a value");
            return default;
        }
        Position += (int)count;
        return _bytes.Slice(Position - (int)count, (int)count);
    }
}
