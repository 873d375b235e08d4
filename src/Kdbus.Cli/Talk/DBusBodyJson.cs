using System.Globalization;
using System.Text.Json;
using Kdbus.Protocol.DBus;

namespace Kdbus.Cli;

/// <summary>Writes the body of a valid D-Bus message in the JSON of busctl: its <c>type</c> and its <c>data</c>.</summary>
internal ref struct DBusBodyJson
{
    private readonly Utf8JsonWriter _json;
    private readonly bool _isBigEndian;
    private DBusReader _reader;

    private DBusBodyJson(Utf8JsonWriter json, DBusMessage message)
    {
        (_json, _isBigEndian) = (json, message.IsBigEndian);
        _reader = new DBusReader(message.Body.Span, _isBigEndian);
    }

    public static void Write(Utf8JsonWriter json, DBusMessage message)
    {
        json.WriteStartObject();
        json.WriteString("type", message.Signature);
        json.WritePropertyName("data");
        new DBusBodyJson(json, message).WriteValues(message.Signature);
        json.WriteEndObject();
    }

    private void WriteValues(ReadOnlySpan<byte> signature)
    {
        _json.WriteStartArray();
        for (int length; !signature.IsEmpty; signature = signature[length..])
            WriteValue(signature[..(length = DBusSignature.LengthOfFirst(signature))]);
        _json.WriteEndArray();
    }

    private void WriteValue(ReadOnlySpan<byte> type)
    {
        switch ((char)type[0])
        {
            case 'a' when type[1] == '{':
                WriteDictionary(type[2], type[3..^1]);
                break;
            case 'a':
                _json.WriteStartArray();
                for (int end = _reader.BeginArray(type[1]); _reader.IsBefore(end);)
                    WriteValue(type[1..]);
                _json.WriteEndArray();
                break;
            case '(':
                _reader.Align(8);
                WriteValues(type[1..^1]);
                break;
            case 'v':
                ReadOnlySpan<byte> inner = _reader.ReadText((byte)'g');
                _json.WriteStartObject();
                _json.WriteString("type", inner);
                _json.WritePropertyName("data");
                WriteValue(inner);
                _json.WriteEndObject();
                break;
            case 's' or 'o' or 'g':
                _json.WriteStringValue(_reader.ReadText(type[0]));
                break;
            default:
                _json.WriteRawValue(ReadLiteral(type[0]), skipInputValidation: true);
                break;
        }
    }

    private void WriteDictionary(byte keyType, ReadOnlySpan<byte> valueType)
    {
        _json.WriteStartObject();
        for (int end = _reader.BeginArray((byte)'{'); _reader.IsBefore(end);)
        {
            _reader.Align(8);
            if (DBusSignature.IsText(keyType))
                _json.WritePropertyName(_reader.ReadText(keyType));
            else
                _json.WritePropertyName(ReadLiteral(keyType));
            WriteValue(valueType);
        }
        _json.WriteEndObject();
    }

    private string ReadLiteral(byte type)
    {
        Int128 number = _reader.ReadNumber(type, _isBigEndian);
        double real = BitConverter.UInt64BitsToDouble((ulong)number);
        return (char)type switch
        {
            'b' => number == 0 ? "false" : "true",
            'd' => double.IsFinite(real) ? real.ToString(CultureInfo.InvariantCulture) : "null",
            _ => number.ToString(CultureInfo.InvariantCulture),
        };
    }
}
