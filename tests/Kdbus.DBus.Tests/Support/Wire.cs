namespace Kdbus.DBus.Tests;

internal enum Kind : byte { Call = 1, Return, Error, Signal }

[Flags]
internal enum WireFlags : byte { None = 0, NoReply = 1, NoAutoStart = 2, Interactive = 4 }

internal sealed record Variant(string Signature, object Value)
{
    public override string ToString() => Wire.Show(Value);
}

/// <summary>A D-Bus message, right or wrong. It shares no code with the product.</summary>
internal sealed record Wire
{
    private const string StandardError = $"{Driver}.Error.";

    public bool BigEndian { get; init; }

    public Kind Kind { get; init; }

    public WireFlags Flags { get; init; }

    public uint Serial { get; init; }

    public string Path { get; init; }

    public string Interface { get; init; }

    public string Member { get; init; }

    public string ErrorName { get; init; }

    public uint? ReplySerial { get; init; }

    public string Destination { get; init; }

    public string Sender { get; init; }

    /// <summary>Follows from the arguments unless it is given.</summary>
    public string Signature { get => field ?? string.Concat(Arguments.Select(SignatureOf)); init; }

    public (byte Code, Variant Value)[] OtherFields { get; init; } = [];

    public object[] Arguments { get; init; } = [];

    /// <summary>Sent in place of the arguments.</summary>
    public byte[] Body { get; init; }

    public Descriptor[] Descriptors { get; init; } = [];

    public bool IsReply => Kind is Kind.Return or Kind.Error;

    public static string Show(object value) => value switch
    {
        string text => $"'{text}'",
        System.Collections.IEnumerable items => $"[{string.Join(", ", items.Cast<object>().Select(Show))}]",
        _ => $"{value}",
    };

    public static Wire Decode(byte[] bytes)
    {
        var reader = new WireReader(bytes);
        object[] header = reader.ReadAll("yyyyuua(yv)");
        var fields = ((object[])header[6]).Cast<object[]>().ToDictionary(pair => (byte)pair[0], pair => (Variant)pair[1]);
        string signature = (string)Field(8) ?? "";
        reader.Align(8);
        return new()
        {
            BigEndian = bytes[0] == 'B',
            Kind = (Kind)bytes[1],
            Flags = (WireFlags)bytes[2],
            Serial = (uint)header[5],
            Path = (string)Field(1),
            Interface = (string)Field(2),
            Member = (string)Field(3),
            ErrorName = (string)Field(4),
            ReplySerial = (uint?)Field(5),
            Destination = (string)Field(6),
            Sender = (string)Field(7),
            Signature = signature,
            Descriptors = new Descriptor[(uint?)Field(9) ?? 0],
            OtherFields = [.. fields.Where(pair => pair.Key > 9).Select(pair => (pair.Key, pair.Value))],
            Arguments = reader.ReadAll(signature),
        };

        object Field(byte code) => fields.GetValueOrDefault(code)?.Value;
    }

    public Wire Return(params object[] arguments) =>
        new() { Kind = Kind.Return, Destination = Sender, ReplySerial = Serial, Arguments = arguments };

    public Wire Fail(string name) => Return() with { Kind = Kind.Error, ErrorName = name };

    public Wire Carrying(params Descriptor[] descriptors) => this with { Descriptors = descriptors };

    public byte[] Encode()
    {
        byte[] body = Body ?? new WireWriter(BigEndian).WriteAll(Signature, Arguments).ToArray();
        (byte Code, Variant Value)[] fields =
        [
            (1, new("o", Path)), (2, new("s", Interface)), (3, new("s", Member)), (4, new("s", ErrorName)),
            (5, new("u", ReplySerial)), (6, new("s", Destination)), (7, new("s", Sender)),
            (8, new("g", Signature == "" ? null : Signature)),
            (9, new("u", Descriptors.Length == 0 ? null : (uint)Descriptors.Length)), .. OtherFields,
        ];
        object[] present =
            [.. fields.Where(item => item.Value.Value is not null).Select(item => new object[] { item.Code, item.Value })];
        WireWriter header = new WireWriter(BigEndian).WriteAll(
            "yyyyuua(yv)", [(byte)(BigEndian ? 'B' : 'l'), (byte)Kind, (byte)Flags, (byte)1, (uint)body.Length, Serial, present]);
        header.Align(8);
        return [.. header.ToArray(), .. body];
    }

    /// <summary>A return as <c>(1)</c>, an error as its short name, the rest as <c>Member('a', 1)</c>.</summary>
    public override string ToString() =>
        Kind == Kind.Error ? ErrorName.Replace(StandardError, "") : $"{Member}({string.Join(", ", Arguments.Select(Show))})";

    private static string SignatureOf(object value) => value switch
    {
        string => "s",
        uint => "u",
        int => "i",
        bool => "b",
        Variant => "v",
        byte[] => "ay",
        List<string> => "as",
        Dictionary<string, string> => "a{ss}",
        _ => throw new ArgumentException($"Give the signature of a {value.GetType()}"),
    };
}
