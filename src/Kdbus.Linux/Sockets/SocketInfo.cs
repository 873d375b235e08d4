using System.Buffers.Text;

namespace Kdbus.Linux;

/// <summary>A socket's file in <c>/proc/self/fdinfo</c>. Reading it again costs far less than opening it again.</summary>
internal readonly record struct SocketInfo(Descriptor File)
{
    public static SocketInfo None => new(Descriptor.None);

    public bool IsOpen => File.IsValid;

    /// <summary>Opens the file, if it can. It follows the socket's number, so do not use it once the socket is closed.</summary>
    public static SocketInfo Open(Descriptor socket)
    {
        ReadOnlySpan<byte> folder = "/proc/self/fdinfo/"u8;
        Span<byte> path = stackalloc byte[32];
        folder.CopyTo(path);
        Utf8Formatter.TryFormat(socket.Number, path[folder.Length..], out int digits);
        path[folder.Length + digits] = 0;
        Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadOnly, out Descriptor file);
        return new SocketInfo(file);
    }

    /// <summary>
    /// Whether passed descriptors may be waiting in the socket's queue. It is false only if the kernel reports none, which it can
    /// since Linux 5.6.
    /// </summary>
    public bool MayHoldDescriptors()
    {
        Span<byte> text = stackalloc byte[256];
        SystemResult read = File.ReadAt(text, 0);
        return read.Failed || text[..read.Count].IndexOf("\nscm_fds: 0\n"u8) < 0;
    }

    public void Close() => File.Close();
}
