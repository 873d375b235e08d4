using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Tests;

/// <summary>A D-Bus message whose arguments are strings, as a test writes and reads it.</summary>
internal sealed record DBusBytes(DBusMessageType Type, string Member = "", params string[] Arguments)
{
    public const string Bus = "org.freedesktop.DBus";

    public string Interface { get; init; } = "org.example.Test";

    public string Destination { get; init; } = "";

    public string Sender { get; init; } = "";

    public string Error { get; init; } = "";

    public uint Serial { get; init; } = 1;

    public uint ReplySerial { get; init; }

    public uint Descriptors { get; init; }

    /// <summary>A last argument, of type u.</summary>
    public uint? Number { get; init; }

    public static DBusBytes Call(string destination, string member, params string[] arguments) =>
        new(DBusMessageType.MethodCall, member, arguments)
        {
            Destination = destination,
            Interface = destination == Bus ? "" : "org.example.Test",
        };

    public static DBusBytes Signal(string member, params string[] arguments) => new(DBusMessageType.Signal, member, arguments);

    public static DBusBytes Parse(ReadOnlySpan<byte> bytes)
    {
        Assert.Null(DBusParser.Parse(bytes, out DBusFields fields, out int bodyStart));
        var reader = new DBusReader(bytes, fields.IsBigEndian, bodyStart);
        List<string> arguments = [];
        string signature = Text(fields.Signature);
        int end = signature == "as" ? reader.BeginArray((byte)'s') : signature.All(type => type == 's') ? bytes.Length : 0;
        while (reader.IsBefore(end))
            arguments.Add(Text(reader.ReadText()));
        return new(fields.Type, Text(fields.Member), [.. arguments])
        {
            Destination = Text(fields.Destination),
            Sender = Text(fields.Sender),
            Error = Text(fields.ErrorName).Split('.')[^1],
            Serial = fields.Serial,
            ReplySerial = fields.ReplySerial,
            Number = signature is "u" or "b" ? reader.ReadUInt32() : null,
        };

        static string Text(ReadOnlySpan<byte> text) => Encoding.UTF8.GetString(text);
    }

    public DBusBytes Answer(params string[] arguments) =>
        new(DBusMessageType.MethodReturn, "", arguments) { Destination = Sender, ReplySerial = Serial };

    public byte[] ToArray()
    {
        var body = new DBusWriter();
        Array.ForEach(Arguments, body.WriteText);
        if (Number is uint number)
            body.WriteUInt32(number);
        var message = new DBusMessage();
        message.Set(
            new DBusFields
            {
                Type = Type,
                Serial = Serial,
                ReplySerial = ReplySerial,
                UnixFds = Descriptors,
                Path = Destination == Bus ? DBusNames.BusPath : "/org/example"u8,
                Interface = Encoding.UTF8.GetBytes(Interface),
                Member = Encoding.UTF8.GetBytes(Member),
                Destination = Encoding.UTF8.GetBytes(Destination),
                Sender = Encoding.UTF8.GetBytes(Sender),
                Signature = Encoding.UTF8.GetBytes(new string('s', Arguments.Length) + (Number is null ? "" : "u")),
            },
            body.Written);
        byte[] bytes = new byte[message.Length];
        message.CopyTo(bytes);
        return bytes;
    }

    /// <summary>The error's short name, or else the member and arguments.</summary>
    public override string ToString() => Error.Length > 0 ? Error : $"{Member}({string.Join(',', Arguments)}{Number})";
}
