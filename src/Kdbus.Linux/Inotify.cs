using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Linux;

[Flags]
internal enum FileEvents : uint
{
    None = 0,
    AttributesChanged = 0x4,
    Written = 0x8,
    MovedAway = 0x40,
    MovedHere = 0x80,
    Created = 0x100,
    Deleted = 0x200,
    SelfMoved = 0x800,
    Overflow = 0x4000,
    WatchEnded = 0x8000,
}

/// <summary>Something that happened in a watched directory. The name is empty if it happened to the directory itself.</summary>
internal sealed record FileChange(int Watch, FileEvents Events, string Name);

/// <summary>A non-blocking descriptor that reports changes in directories.</summary>
internal readonly record struct Inotify(Descriptor Descriptor)
{
    private const uint OnlyDirectoriesAddingToMask = 0x01000000 | 0x20000000;
    private const int HeaderSize = 16;

    public static SystemResult Create(out Inotify inotify)
    {
        var result =
            SystemResult.Of(Libc.inotify_init1((int)(OpenFlags.CloseOnExec | OpenFlags.NonBlocking)), out Descriptor made);
        inotify = new Inotify(made);
        return result;
    }

    /// <summary>Adds to the events that a directory is watched for. The count of the result is the number of its watch.</summary>
    public SystemResult Watch(string directory, FileEvents events) =>
        SystemResult.Of(Libc.inotify_add_watch(Descriptor.Number, directory, (uint)events | OnlyDirectoriesAddingToMask));

    /// <summary>Reads as many of the pending changes as fit into one buffer.</summary>
    public List<FileChange> Read()
    {
        List<FileChange> changes = [];
        Span<byte> buffer = stackalloc byte[4096];
        for (buffer = buffer[..Math.Max(0, Descriptor.Read(buffer).Count)]; !buffer.IsEmpty;)
        {
            int end = HeaderSize + MemoryMarshal.Read<int>(buffer[12..]);
            string name = Encoding.UTF8.GetString(buffer[HeaderSize..end].TrimEnd((byte)0));
            changes.Add(new FileChange(MemoryMarshal.Read<int>(buffer), MemoryMarshal.Read<FileEvents>(buffer[4..]), name));
            buffer = buffer[end..];
        }
        return changes;
    }
}
