using System.Buffers;
using System.Buffers.Binary;
using System.Text.Json;
using Kdbus.Cli;
using Kdbus.Protocol.DBus;

namespace Kdbus.Fuzz;

/// <summary>The D-Bus message parser, and all that trusts a message once the parser has passed it.</summary>
internal sealed class MessageTarget : Target
{
    public static byte[] Compose(DBusMessageType type, string destination, string[] words) =>
        new DBusWords(words).ToMessage(type, DBusFlags.None, new ConnectionId(1), destination);

    /// <summary>From a signature and arguments, as on the command line.</summary>
    public static byte[] Signal(params string[] body) => Compose(DBusMessageType.Signal, null, ["/a/b", "a.b", "C", .. body]);

    public override IEnumerable<byte[]> Seeds() =>
    [
        Signal("sogas", "a.b/c", "/x/y", "a{sv}", "2", "é", "\n"),
        Signal("ybnqiuxtd", "1", "true", "-2", "3", "-4", "5", "-6", "7", "0.5"),
        Signal("a{sv}a{ib}", "2", "k", "v", "ay", "1", "9", "l", "(so)", "t", "/", "1", "5", "no"),
        Signal("aa(yv)s", "1", "1", "7", "ad", "1", "inf", "end"),
        Signal(["v", .. Many(61, "v"), "ay", "0"]),
        Compose(DBusMessageType.MethodCall, Service, ["/", "a.b", "C"]),
        BigEndianError(),
    ];

    /// <summary>Any change of length spoils the header's count of the body, so each input is also tried mended.</summary>
    public override bool Run(byte[] input) => Check(input) || (MendLength(input) is byte[] mended && Check(mended));

    private static byte[] BigEndianError()
    {
        var body = new DBusWriter();
        body.Reset(isBigEndian: true);
        body.WriteStrings([[.. "why"u8]]);
        DBusFields fields = new() { IsBigEndian = true, Type = DBusMessageType.Error, Serial = 2, ReplySerial = 1, UnixFds = 1 };
        fields.ErrorName = "a.Failed"u8;
        fields.Signature = "as"u8;
        var message = new DBusMessage();
        message.Set(fields, body.Written);
        return BytesOf(message);
    }

    private static byte[] BytesOf(DBusMessage message) => [.. message.Header.Span, .. message.Body.Span];

    private static byte[] MendLength(byte[] input)
    {
        if (input.Length < DBusParser.PrefixLength)
            return null;
        byte[] mended = [.. input[..4], 0, 0, 0, 0, .. input[8..]];
        int length = (int)(input.Length - DBusParser.Measure(mended) ?? 0);
        BinaryPrimitives.WriteInt32LittleEndian(mended.AsSpan(4), length);
        if (input[0] == 'B')
            Array.Reverse(mended, 4, 4);
        return mended;
    }

    private static DBusMessage Parse(byte[] bytes)
    {
        if (DBusParser.Parse(bytes, out DBusFields fields, out int bodyStart) is not null)
            return null;
        var message = new DBusMessage();
        message.Set(fields, bytes.AsMemory(bodyStart));
        return message;
    }

    private static bool Check(byte[] bytes)
    {
        if (Parse(bytes) is not DBusMessage message)
            return false;
        DBusMessage passedOn = Parse(BytesOf(message));
        Assert.NotNull(passedOn);
        Assert.Equal(BytesOf(message), BytesOf(passedOn));

        for (int index = 0; index <= message.Signature.Length; index++)
            Assert.True(System.Text.Unicode.Utf8.IsValid(message.Arguments.TextAt(index, out _)));
        byte[] filter = new byte[64];
        DBusBloom.Fill(filter, 2, message.Fields, message.Body.Span);
        Assert.Contains(filter, bits => bits != 0);

        Assert.False(DBusBodyText.Of(message).AsSpan().ContainsAnyExceptInRange(' ', '~'));
        var json = new ArrayBufferWriter<byte>();
        using (var writer = new Utf8JsonWriter(json))
            DBusBodyJson.Write(writer, message);
        JsonDocument.Parse(json.WrittenMemory, new JsonDocumentOptions { MaxDepth = 128 }).Dispose();
        return true;
    }
}
