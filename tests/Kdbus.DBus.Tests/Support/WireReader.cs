using System.Text;

namespace Kdbus.DBus.Tests;

/// <summary>Unmarshals a message from its first byte on. Structs and arrays, but for bytes, become object arrays.</summary>
internal sealed class WireReader(byte[] message)
{
    public const int FixedHeader = 16;

    private int _position;

    public static int LengthOf(byte[] fixedHeader)
    {
        object[] header = new WireReader(fixedHeader).ReadAll("iiii");
        return FixedHeader + (((int)header[3] + 7) & ~7) + (int)header[1];
    }

    public void Align(int alignment) =>
        Assert.False(Take(-_position & (alignment - 1)).AsSpan().ContainsAnyExcept((byte)0), "Padding is not zero");

    public object[] ReadAll(string signature) => [.. Signatures.Split(signature).Select(Read)];

    private object Read(string type)
    {
        Align(Signatures.AlignmentOf(type[0]));
        return type[0] switch
        {
            'y' => Take(1)[0],
            'b' => (uint)Read("u") != 0,
            'n' => BitConverter.ToInt16(Number(2)),
            'q' => BitConverter.ToUInt16(Number(2)),
            'i' => BitConverter.ToInt32(Number(4)),
            'u' or 'h' => BitConverter.ToUInt32(Number(4)),
            'x' => BitConverter.ToInt64(Number(8)),
            't' => BitConverter.ToUInt64(Number(8)),
            'd' => BitConverter.ToDouble(Number(8)),
            's' or 'o' => Text((int)Read("i")),
            'g' => Text((byte)Read("y")),
            'v' => ReadVariant((string)Read("g")),
            'a' => ReadArray(type[1..], (int)Read("i")),
            _ => ReadAll(type[1..^1]),
        };
    }

    private Variant ReadVariant(string signature) => new(signature, Read(signature));

    private object ReadArray(string element, int length)
    {
        if (element == "y")
            return Take(length);
        Align(Signatures.AlignmentOf(element[0]));
        List<object> items = [];
        for (int end = _position + length; _position < end;)
            items.Add(Read(element));
        return items.ToArray();
    }

    private string Text(int length) => Encoding.UTF8.GetString(Take(length + 1), 0, length);

    private byte[] Number(int size) => message[0] == 'B' ? [.. Enumerable.Reverse(Take(size))] : Take(size);

    private byte[] Take(int count) => message[_position..(_position += count)];
}
