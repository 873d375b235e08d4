using Microsoft.Win32.SafeHandles;

namespace Kdbus.Cli;

/// <summary>What <c>call</c> and <c>emit</c> send: bytes, or a sealed memfd where they would crowd the receiver's pool.</summary>
internal sealed class OutgoingPayload : IDisposable
{
    private const int MaxCopiedLength = Protocol.DBus.DBusEnvelopeRule.MaxVecSize;

    private readonly SafeFileHandle? _memfd;

    public OutgoingPayload(ReadOnlyMemory<byte> bytes)
    {
        _memfd = bytes.Length > MaxCopiedLength ? SealedMemfd.Create(bytes.Span) : null;
        Part = _memfd is null ? PayloadPart.Bytes(bytes) : PayloadPart.Memfd(_memfd);
    }

    public static Option<string> Text { get; } = new("--text") { Description = "Send this as a raw payload.", HelpName = "TEXT" };

    public static Option<string> File { get; } = new("--file")
    {
        Description = "Send the content of a file as a raw payload; - is standard input.",
        HelpName = "FILE",
    };

    public PayloadPart Part { get; }

    public static bool IsGiven(ParseResult arguments) => (arguments.GetValue(Text) ?? arguments.GetValue(File)) is not null;

    public static OutgoingPayload From(ParseResult arguments) => (arguments.GetValue(Text), arguments.GetValue(File)) switch
    {
        (not null, not null) => throw new IOException("Give --text or --file, not both"),
        (_, "") => throw new IOException("--file needs the name of a file, or -"),
        (_, "-") => new(ReadAll(new Descriptor(0), "standard input")),
        (_, string path) => new(ReadAll(path)),
        (var text, _) => new(OsText.Encode(text)),
    };

    public void Dispose() => _memfd?.Dispose();

    private static ReadOnlyMemory<byte> ReadAll(string path)
    {
        Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadOnly, out Descriptor file).OrThrow($"read {path}");
        using var owner = new SafeFileHandle(file.Number, ownsHandle: true);
        return ReadAll(file, path);
    }

    private static ReadOnlyMemory<byte> ReadAll(Descriptor source, string name)
    {
        byte[] bytes = new byte[64 * 1024];
        for (int length = 0; ;)
        {
            if (length == Array.MaxLength)
                throw new IOException($"Cannot send {name}: a payload must be smaller than 2 GiB");
            if (length == bytes.Length)
                Array.Resize(ref bytes, (int)Math.Min(2L * length, Array.MaxLength));
            SystemResult read = source.Read(bytes.AsSpan(length));
            if (read.Error is SystemError.WouldBlock or SystemError.Interrupted)
                source.Poll(PollEvents.Readable, Timeout.Infinite);
            else if (read.OrThrow($"read {name}") is > 0 and int count)
                length += count;
            else
                return bytes.AsMemory(0, length);
        }
    }
}
