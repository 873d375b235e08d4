using System.Collections;
using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.DBus.Tests;

/// <summary>Marshals values, and checks nothing. Structs are arrays of objects; a text may be given as its bytes.</summary>
internal sealed class WireWriter(bool bigEndian)
{
    private readonly List<byte> _bytes = [];

    public byte[] ToArray() => [.. _bytes];

    public void Align(int alignment) => _bytes.AddRange(new byte[-_bytes.Count & (alignment - 1)]);

    public WireWriter WriteAll(string signature, object[] values)
    {
        foreach ((string type, object value) in Signatures.Split(signature).Zip(values))
            Write(type, value);
        return this;
    }

    private void Write(string type, object value)
    {
        Align(Signatures.AlignmentOf(type[0]));
        switch (type[0], value)
        {
            case ('s' or 'o' or 'g', _):
                byte[] text = value as byte[] ?? Encoding.UTF8.GetBytes((string)value);
                _bytes.AddRange([.. BytesOf(type == "g" ? (object)(byte)text.Length : text.Length), .. text, 0]);
                break;
            case ('v', Variant variant):
                Write("g", variant.Signature);
                Write(variant.Signature, variant.Value);
                break;
            case ('a', IEnumerable items):
                WriteArray(type[1..], items);
                break;
            case ('{', KeyValuePair<string, string> pair):
                WriteAll("ss", [pair.Key, pair.Value]);
                break;
            case ('(' or '{', object[] members):
                WriteAll(type[1..^1], members);
                break;
            default:
                _bytes.AddRange(BytesOf(value));
                break;
        }
    }

    private void WriteArray(string element, IEnumerable items)
    {
        int lengthAt = _bytes.Count;
        Write("u", 0);
        Align(Signatures.AlignmentOf(element[0]));
        int start = _bytes.Count;
        if (items is byte[] bytes)
        {
            _bytes.AddRange(bytes);
        }
        else
        {
            foreach (object item in items)
                Write(element, item);
        }
        BytesOf(_bytes.Count - start).CopyTo(CollectionsMarshal.AsSpan(_bytes)[lengthAt..]);
    }

    private byte[] BytesOf(object number)
    {
        byte[] bytes = number switch
        {
            bool value => BitConverter.GetBytes(value ? 1 : 0),
            short value => BitConverter.GetBytes(value),
            ushort value => BitConverter.GetBytes(value),
            int value => BitConverter.GetBytes(value),
            uint value => BitConverter.GetBytes(value),
            long value => BitConverter.GetBytes(value),
            ulong value => BitConverter.GetBytes(value),
            double value => BitConverter.GetBytes(value),
            _ => [(byte)number],
        };
        if (bigEndian)
            Array.Reverse(bytes);
        return bytes;
    }
}
