using System.Text;

namespace Kdbus.Broker.Configuration;

/// <summary>Is told of each file and directory before it is read, so that no later change to it can be missed.</summary>
internal interface IFileObserver
{
    void WillRead(string file);

    void WillList(string directory, string suffix);
}

/// <summary>The one place where configuration comes off the disk and is decoded.</summary>
internal sealed class ConfigurationFiles(Problems problems, IFileObserver? observer)
{
    /// <summary>Stands for bytes that could not be decoded. They do no harm in a comment.</summary>
    public const char Undecodable = '\uFFFD';

    private const int MaxFileSize = 1 << 20;

    /// <summary>
    /// Reads a file, with its line ends turned into line feeds. On failure it reports a problem and returns null.
    /// </summary>
    public string? Read(string path)
    {
        // A named pipe with no writer must not hang us. One that has a writer, as in --config-file=<(...), is waited for.
        Files.Status(Files.WorkingDirectory, path, followLink: true, out FileStatus status);
        OpenFlags flags = status.Kind == FileKind.Regular ? OpenFlags.ReadOnly : OpenFlags.NonBlocking;
        SystemResult result = Files.Open(Files.WorkingDirectory, path, flags, out Descriptor file);
        if (result.Failed)
        {
            bool isLink = result.Error == SystemError.NotFound
                && !Files.Status(Files.WorkingDirectory, path, followLink: false, out _).Failed;
            return Refuse(path, isLink ? "it is a link to a file that does not exist" : $"cannot open it: {result.Message}");
        }

        using var content = new MemoryStream();
        if (status.Kind == FileKind.Pipe)
            file.SetBlocking(true);
        Span<byte> chunk = stackalloc byte[4096];
        while (content.Length <= MaxFileSize && (result = file.Read(chunk)).Count > 0)
            content.Write(chunk[..result.Count]);
        file.Close();
        return result.Failed ? Refuse(path, $"cannot read it: {result.Message}")
            : content.Length > MaxFileSize ? Refuse(path, "it is larger than 1 MiB")
            : Decode(content.GetBuffer().AsSpan(0, (int)content.Length));
    }

    /// <summary>Lists the paths of the entries that have a suffix, in order. A directory that does not exist has none.</summary>
    public List<string> List(string directory, string suffix, bool isWatched = true)
    {
        if (isWatched)
            observer?.WillList(directory, suffix);
        List<string> paths = [];
        if (Files.Status(Files.WorkingDirectory, directory, followLink: true, out _).Error == SystemError.NotFound)
            return paths;
        try
        {
            paths.AddRange(Directory.GetFileSystemEntries(directory).Where(path => HasSuffix(path, suffix)));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            Refuse(directory, File.Exists(directory) ? "it is not a directory" : $"cannot list it: {error.Message.TrimEnd('.')}");
        }
        paths.Sort(StringComparer.Ordinal);
        return paths;
    }

    /// <summary>
    /// Tests the suffix of a path. One in the wrong case does not count, and gets a warning because it was surely meant to.
    /// </summary>
    public bool HasSuffix(string path, string suffix)
    {
        bool isExact = path.EndsWith(suffix, StringComparison.Ordinal);
        if (!isExact && path.EndsWith(suffix, StringComparison.OrdinalIgnoreCase))
            problems.Warn(new Origin(path), $"a bus ignores this file, since its name does not end in {suffix} in lower case");
        return isExact;
    }

    private static string Decode(ReadOnlySpan<byte> bytes)
    {
        // Without a byte-order mark, the zeros of the first character give a wide encoding away.
        Encoding encoding = bytes switch
        {
            [0xFF, 0xFE, 0, 0, ..] or [not 0, 0, 0, 0, ..] => Encoding.UTF32,
            [0, 0, 0xFE, 0xFF, ..] or [0, 0, 0, not 0, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: false),
            [0xFF, 0xFE, ..] or [not 0, 0, ..] => Encoding.Unicode,
            [0xFE, 0xFF, ..] or [0, not 0, ..] => Encoding.BigEndianUnicode,
            _ => DeclaresLatin1(bytes) ? Encoding.Latin1 : Encoding.UTF8,
        };
        return encoding.GetString(bytes).TrimStart('\uFEFF').TrimEnd('\x1A').Replace("\r\n", "\n").Replace('\r', '\n');
    }

    private static bool DeclaresLatin1(ReadOnlySpan<byte> bytes)
    {
        bytes = bytes.TrimStart(" \t\r\n"u8);
        return bytes.StartsWith("<?xml"u8) && bytes.IndexOf("?>"u8) is > 0 and int end
            && Encoding.Latin1.GetString(bytes[..end]).ToUpperInvariant().Split('"', '\'')
                .Any(value => value is "ISO-8859-1" or "ISO_8859-1" or "LATIN1" or "LATIN-1");
    }

    private string? Refuse(string path, string cause)
    {
        problems.Fail(new Origin(path), cause);
        return null;
    }
}
