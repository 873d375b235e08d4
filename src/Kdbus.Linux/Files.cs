using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Linux;

[Flags]
internal enum OpenFlags
{
    ReadOnly = 0,
    WriteOnly = 1,
    ReadWrite = 2,
    Create = 0x40,
    Exclusive = 0x80,
    NonBlocking = 0x800,
    CloseOnExec = 0x80000,
    PathOnly = 0x200000,
}

internal enum FileKind
{
    Pipe = 1,
    Directory = 4,
    Regular = 8,
    SymbolicLink = 10,
    Socket = 12,
}

/// <summary>Tells one file from every other that exists at the same time.</summary>
internal readonly record struct FileIdentity(ulong Device, ulong Inode);

internal readonly record struct FileStatus(
    FileKind Kind, UnixFileMode Mode, uint Owner, uint Group, ulong Size, FileIdentity Identity);

/// <summary>File operations relative to an open directory, so that a path cannot be swapped between two of them.</summary>
internal static unsafe class Files
{
    private const int NoFollow = 0x100;
    private const int RemoveDirectoryFlag = 0x200;
    private const int EmptyPath = 0x1000;
    private const int CachedAttributes = 0x4000;
    private const uint BasicFields = 0x7FF;
    private const int LockExclusiveNow = 2 | 4;

    public static Descriptor WorkingDirectory => new(-100);

    /// <summary>Opens a file, always close-on-exec.</summary>
    public static SystemResult Open(
        Descriptor directory, string path, OpenFlags flags, out Descriptor file, UnixFileMode mode = 0) =>
        Open(directory, Terminated(path), flags, out file, mode);

    /// <summary>Opens a file whose path is given as bytes. They must be followed by a NUL, as UTF-8 literals are.</summary>
    public static SystemResult Open(
        Descriptor directory, ReadOnlySpan<byte> path, OpenFlags flags, out Descriptor file, UnixFileMode mode = 0)
    {
        fixed (byte* name = path)
        {
            return SystemResult.Of(
                Libc.openat(directory.Number, name, (int)(flags | OpenFlags.CloseOnExec), (uint)mode), out file);
        }
    }

    public static SystemResult Status(Descriptor file, out FileStatus status) =>
        Status(file, "\0"u8, EmptyPath | CachedAttributes, out status);

    public static SystemResult Status(Descriptor directory, string path, bool followLink, out FileStatus status) =>
        Status(directory, Terminated(path), followLink, out status);

    public static SystemResult Status(Descriptor directory, ReadOnlySpan<byte> path, bool followLink, out FileStatus status) =>
        Status(directory, path, CachedAttributes | (followLink ? 0 : NoFollow), out status);

    public static SystemResult Rename(Descriptor fromDirectory, string from, Descriptor toDirectory, string to)
    {
        fixed (byte* oldName = Terminated(from), newName = Terminated(to))
            return SystemResult.Of(Libc.renameat(fromDirectory.Number, oldName, toDirectory.Number, newName));
    }

    public static SystemResult ReadLink(Descriptor directory, ReadOnlySpan<byte> path, Span<byte> target)
    {
        fixed (byte* name = path, bytes = target)
            return SystemResult.Of(Libc.readlinkat(directory.Number, name, bytes, (nuint)target.Length));
    }

    public static SystemResult MakeDirectory(Descriptor directory, string path, UnixFileMode mode)
    {
        fixed (byte* name = Terminated(path))
            return SystemResult.Of(Libc.mkdirat(directory.Number, name, (uint)mode));
    }

    public static SystemResult Remove(Descriptor directory, string path, bool isDirectory = false)
    {
        fixed (byte* name = Terminated(path))
            return SystemResult.Of(Libc.unlinkat(directory.Number, name, isDirectory ? RemoveDirectoryFlag : 0));
    }

    public static SystemResult SetMode(Descriptor directory, string path, UnixFileMode mode)
    {
        fixed (byte* name = Terminated(path))
            return SystemResult.Of(Libc.fchmodat(directory.Number, name, (uint)mode, 0));
    }

    public static SystemResult SetOwner(Descriptor directory, string path, uint user, uint group)
    {
        fixed (byte* name = Terminated(path))
            return SystemResult.Of(Libc.fchownat(directory.Number, name, user, group, NoFollow));
    }

    /// <summary>Takes an exclusive lock that lasts until the file is closed, or fails at once.</summary>
    public static SystemResult TryLock(Descriptor file) => SystemResult.Of(Libc.flock(file.Number, LockExclusiveNow));

    /// <summary>Returns a short path for an open file, however long or stale its real one is.</summary>
    public static string PathOf(Descriptor file) => $"/proc/self/fd/{file.Number}";

    private static SystemResult Status(Descriptor directory, ReadOnlySpan<byte> path, int flags, out FileStatus status)
    {
        Statx raw = default;
        SystemResult result;
        fixed (byte* name = path)
            result = SystemResult.Of(Libc.statx(directory.Number, name, flags, BasicFields, &raw));
        status = new FileStatus(
            (FileKind)(raw.Mode >> 12), (UnixFileMode)(raw.Mode & 0xFFF), raw.Owner, raw.Group, raw.Size,
            new FileIdentity(raw.Device, raw.Inode));
        return result;
    }

    private static byte[] Terminated(string path) => Encoding.UTF8.GetBytes(path + "\0");

    [StructLayout(LayoutKind.Explicit, Size = 256)]
    private struct Statx
    {
        [FieldOffset(20)] public uint Owner;
        [FieldOffset(24)] public uint Group;
        [FieldOffset(28)] public ushort Mode;
        [FieldOffset(32)] public ulong Inode;
        [FieldOffset(40)] public ulong Size;
        [FieldOffset(136)] public ulong Device;
    }
}
