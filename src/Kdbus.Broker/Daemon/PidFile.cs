using System.Text;

namespace Kdbus.Broker.Daemon;

internal static class PidFile
{
    /// <summary>Writes our process ID to a file, unless the file names another process that is running.</summary>
    public static OwnedFile Claim(string path)
    {
        string action = $"write the pid file {path}";
        if (!Files.Status(Files.WorkingDirectory, path, followLink: false, out FileStatus old).Failed)
        {
            if (old.Kind is not (FileKind.Regular or FileKind.SymbolicLink))
                throw new IOException($"Cannot {action}: it is not a regular file");
            if (FindLiveProcess(path) is int id)
                throw new IOException($"Cannot {action}: it names process {id}, which is running");
            Files.Remove(Files.WorkingDirectory, path).OrThrow(action);
        }

        const UnixFileMode Mode =
            UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.GroupRead | UnixFileMode.OtherRead;
        const OpenFlags Flags = OpenFlags.WriteOnly | OpenFlags.Create | OpenFlags.Exclusive;
        Files.Open(Files.WorkingDirectory, path, Flags, out Descriptor file, Mode).OrThrow(action);
        SystemResult written = file.Write(Encoding.ASCII.GetBytes($"{Environment.ProcessId}\n"));
        file.Close();
        written.OrThrow(action);
        return new OwnedFile(path);
    }

    private static int? FindLiveProcess(string path)
    {
        Span<byte> text = stackalloc byte[32];
        Files.Open(Files.WorkingDirectory, path, OpenFlags.NonBlocking, out Descriptor file);
        text = text[..Math.Max(0, file.Read(text).Count)];
        file.Close();

        // A container hands out the same IDs at each start, so the old one may now be ours or our parent's.
        if (!int.TryParse(text, out int id) || id == Environment.ProcessId || id == Inheritance.ParentId)
            return null;
        bool isLive = !Pidfd.Open(id, out Pidfd process).Failed && !process.HasExited;
        process.Close();
        return isLive ? id : null;
    }
}
