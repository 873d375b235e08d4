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

    // One byte of the largest array is needed to find the end of the input.
    private static int MaxLength => Array.MaxLength - 1;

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

    /// <summary>Returns how much is left of a file, or null for a pipe or the like, which can only be read to find out.</summary>
    private static long? UnreadLengthOf(Descriptor source)
    {
        try
        {
            using var file = new FileStream(new SafeFileHandle(source.Number, ownsHandle: false), FileAccess.Read, bufferSize: 0);
            return file.CanSeek ? file.Length - file.Position : null;
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            // Reading fails too, and gives the better message.
            return null;
        }
    }

    private static ReadOnlyMemory<byte> ReadAll(string path)
    {
        Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadOnly, out Descriptor file).OrThrow($"read {path}");
        using var owner = new SafeFileHandle(file.Number, ownsHandle: true);
        return ReadAll(file, path);
    }

    private static ReadOnlyMemory<byte> ReadAll(Descriptor source, string name)
    {
        if (UnreadLengthOf(source) is long known && known > MaxLength)
            throw new IOException($"Cannot send {name}: it has {known} bytes, over the limit of {MaxLength}");
        byte[] bytes = new byte[64 * 1024];
        for (int length = 0; ;)
        {
            if (length > MaxLength)
                throw new IOException($"Cannot send {name}: it has at least {length} bytes, over the limit of {MaxLength}");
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
