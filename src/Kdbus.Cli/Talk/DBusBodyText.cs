using System.Globalization;
using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>
/// Formats the body of a valid D-Bus message as busctl prints it: the signature, then the values, in plain ASCII.
/// </summary>
internal ref struct DBusBodyText
{
    private readonly StringBuilder _text;
    private readonly bool _isBigEndian;
    private DBusReader _reader;

    private DBusBodyText(DBusMessage message)
    {
        _text = new StringBuilder(Encoding.ASCII.GetString(message.Signature));
        _isBigEndian = message.IsBigEndian;
        _reader = new DBusReader(message.Body.Span, _isBigEndian);
    }

    public static string Of(DBusMessage message)
    {
        var body = new DBusBodyText(message);
        body.AppendValues(message.Signature);
        return body._text.ToString();
    }

    /// <summary>Quotes bytes as a C string literal.</summary>
    public static string Quote(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder("\"");
        foreach (byte b in bytes)
        {
            _ = "\a\b\f\n\r\t\v\\\"'"u8.IndexOf(b) is >= 0 and int index ? text.Append('\\').Append("abfnrtv\\\"'"[index])
                : b is < 0x20 or > 0x7E ? text.Append('\\').Append(b >> 6).Append((b >> 3) & 7).Append(b & 7)
                : text.Append((char)b);
        }
        return text.Append('"').ToString();
    }

    private void AppendValues(ReadOnlySpan<byte> signature)
    {
        for (int length; !signature.IsEmpty; signature = signature[length..])
            AppendValue(signature[..(length = DBusSignature.LengthOfFirst(signature))]);
    }

    private void AppendValue(ReadOnlySpan<byte> type)
    {
        switch ((char)type[0])
        {
            case 'a':
                int end = _reader.BeginArray(type[1]);
                _text.Append(' ').Append(CountElements(_reader, type[1..], end));
                while (_reader.IsBefore(end))
                    AppendValue(type[1..]);
                break;
            case '(' or '{':
                _reader.Align(8);
                AppendValues(type[1..^1]);
                break;
            case 'v':
                ReadOnlySpan<byte> inner = _reader.ReadText((byte)'g');
                _text.Append(' ').Append(Encoding.ASCII.GetString(inner));
                AppendValue(inner);
                break;
            case 's' or 'o' or 'g':
                _text.Append(' ').Append(Quote(_reader.ReadText(type[0])));
                break;
            default:
                _text.Append(' ').Append(Format(type[0], _reader.ReadNumber(type[0], _isBigEndian)));
                break;
        }
    }

    private static string Format(byte type, Int128 number) => (char)type switch
    {
        'b' => number == 0 ? "false" : "true",
        'd' => DBusNumbers.Format(BitConverter.UInt64BitsToDouble((ulong)number)),
        _ => number.ToString(CultureInfo.InvariantCulture),
    };

    private static int CountElements(DBusReader ahead, ReadOnlySpan<byte> type, int end)
    {
        int count = 0;
        for (; ahead.IsBefore(end); count++)
            ahead.CheckValue(type);
        return count;
    }
}
