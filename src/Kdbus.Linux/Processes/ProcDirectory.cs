using System.Buffers.Text;
using System.Text.Unicode;

namespace Kdbus.Linux;

/// <summary>
/// The /proc directory of a process or thread. It keeps referring to the same one, and reads fail once that is gone.
/// </summary>
internal readonly record struct ProcDirectory(Descriptor Descriptor) : IDisposable
{
    public bool IsOpen => Descriptor.IsValid;

    /// <summary>Opens the directory of a process or of any thread.</summary>
    public static ProcDirectory Open(int id) => Open(Files.WorkingDirectory, "/proc/"u8, id);

    public ProcDirectory OpenThread(int id) => Open(Descriptor, "task/"u8, id);

    public IEnumerable<int> ListThreads() => ListNumbers($"{Files.PathOf(Descriptor)}/task");

    public static IEnumerable<int> ListProcesses() => ListNumbers("/proc");

    /// <summary>Reads a file, up to the size of the buffer. The result is empty if the file cannot be read.</summary>
    public ReadOnlySpan<byte> Read(ReadOnlySpan<byte> name, Span<byte> buffer)
    {
        if (Files.Open(Descriptor, name, OpenFlags.ReadOnly, out Descriptor file).Failed)
            return default;
        int length = 0;
        while (length < buffer.Length && file.Read(buffer[length..]) is { Failed: false, Count: > 0 } read)
            length += read.Count;
        file.Close();
        return buffer[..length];
    }

    /// <summary>Reads a one-line file, without its newline or NUL.</summary>
    public ReadOnlySpan<byte> ReadLine(ReadOnlySpan<byte> name, Span<byte> buffer) => Read(name, buffer).TrimEnd("\n\0"u8);

    public uint? ReadNumber(ReadOnlySpan<byte> name) =>
        Utf8Parser.TryParse(Read(name, stackalloc byte[16]), out uint value, out _) ? value : null;

    public ReadOnlySpan<byte> ReadLink(ReadOnlySpan<byte> name, Span<byte> buffer) =>
        Files.ReadLink(Descriptor, name, buffer) is { Failed: false } read ? buffer[..read.Count] : default;

    /// <summary>
    /// Identifies what a link such as <c>root</c> or <c>ns/user</c> points to. Returns the default value if that fails.
    /// </summary>
    public FileIdentity Identify(ReadOnlySpan<byte> name) =>
        Files.Status(Descriptor, name, followLink: true, out FileStatus status).Failed ? default : status.Identity;

    public void Dispose() => Descriptor.Close();

    private static ProcDirectory Open(Descriptor parent, ReadOnlySpan<byte> prefix, int id)
    {
        Span<byte> path = stackalloc byte[32];
        Utf8.TryWrite(path, $"{prefix}{id}\0", out _);
        Files.Open(parent, path, OpenFlags.PathOnly, out Descriptor directory);
        return new ProcDirectory(directory);
    }

    private static List<int> ListNumbers(string directory)
    {
        try
        {
            return [.. Directory.EnumerateDirectories(directory)
                .Select(path => int.TryParse(Path.GetFileName(path), out int id) ? id : 0).Where(id => id > 0)];
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }
}
