using System.Text;
using System.Text.Unicode;
using Kdbus.Protocol.DBus;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Cli;

/// <summary>Makes a D-Bus message of the words <c>PATH INTERFACE MEMBER [SIGNATURE [ARGUMENT...]]</c>, as busctl does.</summary>
internal sealed class DBusWords
{
    public const uint Serial = 1;

    private readonly Queue<string> _words;
    private readonly DBusWriter _body = new();
    private readonly List<SafeFileHandle> _descriptors = [];
    private readonly byte[] _path;
    private readonly byte[] _interface;
    private readonly byte[] _member;
    private readonly byte[] _signature;

    public DBusWords(IEnumerable<string> words)
    {
        _words = new Queue<string>(words);
        _path = TakeText((byte)'o');
        _interface = Take("an interface name", text => DBusNames.IsInterface(text));
        _member = Take("a member name", text => DBusNames.IsMember(text));
        _signature = _words.Count > 0 ? TakeText((byte)'g') : [];
        WriteValues(_signature, depth: 0);
        if (_words.TryPeek(out string? extra))
            throw new IOException($"Too many arguments for the signature, from '{extra}' on");
    }

    public IReadOnlyList<SafeFileHandle> Descriptors => _descriptors;

    public byte[] ToMessage(DBusMessageType type, DBusFlags flags, ConnectionId sender, string? destination)
    {
        var message = new DBusMessage();
        var fields = new DBusFields
        {
            Type = type,
            Flags = flags,
            Serial = Serial,
            UnixFds = (uint)_descriptors.Count,
            Path = _path,
            Interface = _interface,
            Member = _member,
            Destination = OsText.Encode(destination),
            Sender = DBusNames.NameOf(sender),
            Signature = _signature,
        };
        message.Set(fields, _body.Written);
        byte[] bytes = [.. message.Header.Span, .. message.Body.Span];
        return DBusParser.Parse(bytes, out _, out _) is string fault
            ? throw new IOException($"Cannot make a D-Bus message of this: {fault}")
            : bytes;
    }

    private static IOException Mismatch(string word, string wanted) => new($"'{word}' is not {wanted}");

    private static bool IsSignature(byte[] text) => text.Length <= byte.MaxValue && DBusSignature.IsValid(text);

    private void WriteValues(ReadOnlySpan<byte> signature, int depth)
    {
        for (int length; !signature.IsEmpty; signature = signature[length..])
            WriteValue(signature[..(length = DBusSignature.LengthOfFirst(signature))], depth);
    }

    private void WriteValue(ReadOnlySpan<byte> type, int depth)
    {
        if (depth > DBusReader.MaxDepth)
            throw new IOException($"The arguments are nested more than {DBusReader.MaxDepth} deep");
        switch ((char)type[0])
        {
            case 'a':
                ArrayStart array = _body.BeginArray(type[1]);
                for (Int128 left = TakeInteger((byte)'u', "the length of an array"); left > 0; left--)
                    WriteValue(type[1..], depth + 1);
                _body.EndArray(array);
                break;
            case '(' or '{':
                _body.Align(8);
                WriteValues(type[1..^1], depth + 1);
                break;
            case 'v':
                byte[] inner = Take(
                    "the signature of one type, for a variant",
                    text => text.Length is > 0 and <= byte.MaxValue && DBusSignature.LengthOfFirst(text) == text.Length);
                _body.WriteText(inner, (byte)'g');
                WriteValue(inner, depth + 1);
                break;
            case 's' or 'o' or 'g':
                _body.WriteText(TakeText(type[0]), type[0]);
                break;
            default:
                _body.WriteNumber(type[0], TakeBits(type[0]));
                break;
        }
    }

    private ulong TakeBits(byte type) => (char)type switch
    {
        'b' => TakeBoolean() ? 1u : 0u,
        'd' => BitConverter.DoubleToUInt64Bits(TakeDouble()),
        'h' => TakeDescriptor(),
        _ => (ulong)TakeInteger(type, $"a value of type {Encoding.ASCII.GetString([type])}"),
    };

    private bool TakeBoolean()
    {
        const string Wanted = "a boolean, such as true or false";
        string word = Take(Wanted);
        return word.ToLowerInvariant() switch
        {
            "1" or "yes" or "y" or "true" or "t" or "on" => true,
            "0" or "no" or "n" or "false" or "f" or "off" => false,
            _ => throw Mismatch(word, Wanted),
        };
    }

    private double TakeDouble()
    {
        const string Wanted = "a number that fits a double";
        string word = Take(Wanted);
        return DBusNumbers.ParseDouble(word) ?? throw Mismatch(word, Wanted);
    }

    private Int128 TakeInteger(byte type, string wanted)
    {
        (Int128 min, Int128 max) = DBusNumbers.RangeOf(type);
        string word = Take(wanted);
        return DBusNumbers.ParseInteger(word) is Int128 value && value >= min && value <= max
            ? value
            : throw Mismatch(word, $"{wanted}: an integer from {(long)min} to {(ulong)max}");
    }

    /// <summary>
    /// Takes the number of an inherited descriptor, and returns its index in the message. The runtime's own descriptors are
    /// refused; they are recognised by closing on exec.
    /// </summary>
    private uint TakeDescriptor()
    {
        int number = (int)TakeInteger((byte)'i', "a descriptor");
        if (!Inheritance.IsInherited(new Descriptor(number)))
            throw Mismatch($"{number}", "an open descriptor");
        _descriptors.Add(new SafeFileHandle(number, ownsHandle: false));
        return (uint)_descriptors.Count - 1;
    }

    private byte[] TakeText(byte type) => (char)type switch
    {
        'o' => Take("an object path", text => DBusNames.IsPath(text)),
        'g' => Take("a signature", IsSignature),
        _ => Take("a string in UTF-8", text => Utf8.IsValid(text)),
    };

    private byte[] Take(string wanted, Func<byte[], bool> isValid)
    {
        string word = Take(wanted);
        byte[] text = OsText.Encode(word);
        return isValid(text) ? text : throw Mismatch(word, wanted);
    }

    private string Take(string wanted) =>
        _words.TryDequeue(out string? word) ? word : throw new IOException($"Too few arguments: the next must be {wanted}");
}
