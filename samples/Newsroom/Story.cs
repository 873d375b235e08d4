using System.Text;

/// <summary>The D-Bus signal <c>com.example.News.Story(topic, headline)</c>, as the bytes of one packet.</summary>
internal static class Story
{
    private const int FixedHeaderLength = 16;

    public static byte[] Encode(string path, string topic, string headline)
    {
        List<byte> fields = [];
        AddField(fields, 1, 'o', path);
        AddField(fields, 2, 's', "com.example.News");
        AddField(fields, 3, 's', "Story");
        Align(fields, 8);
        fields.AddRange([8, 1, (byte)'g', 0, 2, .. "ss\0"u8]);

        List<byte> body = [];
        AddString(body, topic);
        AddString(body, headline);

        const byte Signal = 4, Version = 1;
        List<byte> message = [(byte)(BitConverter.IsLittleEndian ? 'l' : 'B'), Signal, 0, Version];
        message.AddRange([.. Bytes(body.Count), .. Bytes(1), .. Bytes(fields.Count), .. fields]);
        Align(message, 8);
        return [.. message, .. body];
    }

    public static string HeadlineOf(ReadOnlySpan<byte> message)
    {
        int topic = (FixedHeaderLength + BitConverter.ToInt32(message[12..]) + 7) & ~7;
        int headline = (topic + sizeof(int) + BitConverter.ToInt32(message[topic..]) + 1 + 3) & ~3;
        return Encoding.UTF8.GetString(message[(headline + sizeof(int))..^1]);
    }

    private static void AddField(List<byte> fields, byte code, char type, string value)
    {
        Align(fields, 8);
        fields.AddRange([code, 1, (byte)type, 0]);
        AddString(fields, value);
    }

    private static void AddString(List<byte> bytes, string text)
    {
        Align(bytes, 4);
        bytes.AddRange([.. Bytes(Encoding.UTF8.GetByteCount(text)), .. Encoding.UTF8.GetBytes(text), 0]);
    }

    private static void Align(List<byte> bytes, int boundary) => bytes.AddRange(new byte[-bytes.Count & (boundary - 1)]);

    private static byte[] Bytes(int number) => BitConverter.GetBytes(number);
}
