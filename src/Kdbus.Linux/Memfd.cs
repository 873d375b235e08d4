namespace Kdbus.Linux;

[Flags]
internal enum Seals
{
    None = 0,
    Seal = 1,
    Shrink = 2,
    Grow = 4,
    Write = 8,
    FutureWrite = 16,
    FixedSize = Seal | Shrink | Grow,
    OnlyMakerWrites = FixedSize | FutureWrite,
    Immutable = FixedSize | Write,
}

/// <summary>Anonymous shared-memory files and their seals.</summary>
internal static class Memfd
{
    private const uint CloseOnExecAndSealable = 1 | 2;
    private const int AddSealsCommand = 1033;
    private const int GetSealsCommand = 1034;
    private const int FileSystemStatusWords = 16;
    private const long TmpfsMagic = 0x01021994;

    public static SystemResult Create(string name, long size, out Descriptor memfd)
    {
        SystemResult result = SystemResult.Of(Libc.memfd_create(name, CloseOnExecAndSealable), out memfd);
        if (result.Failed)
            return result;
        result = Resize(memfd, size);
        if (result.Failed)
        {
            memfd.Close();
            memfd = Descriptor.None;
        }
        return result;
    }

    /// <summary>Makes a memfd, maps it writable, and then seals it.</summary>
    public static bool TryMapNew(string name, long size, Seals seals, out Descriptor file, out Mapping mapping)
    {
        mapping = default;
        if (!Create(name, size, out file).Failed
            && !Mapping.OfFile(file, size, Protection.ReadWrite, out mapping).Failed
            && !AddSeals(file, seals).Failed)
        {
            return true;
        }
        mapping.Unmap();
        file.Close();
        return false;
    }

    public static SystemResult Resize(Descriptor memfd, long size) => SystemResult.Of(Libc.ftruncate(memfd.Number, size));

    public static SystemResult AddSeals(Descriptor memfd, Seals seals) =>
        SystemResult.Of(Libc.fcntl(memfd.Number, AddSealsCommand, (nint)seals));

    /// <summary>
    /// Whether a file has this size, and the seals and pages that keep its readers from writing it and its maker from making them
    /// fault. A memfd on hugetlbfs can fault when it is read, if huge pages have run out.
    /// </summary>
    public static bool IsSafeToShare(Descriptor file, long size)
    {
        Span<long> fileSystem = stackalloc long[FileSystemStatusWords];
        return !GetSeals(file, out Seals seals).Failed && seals.HasFlag(Seals.OnlyMakerWrites)
            && Libc.fstatfs(file.Number, fileSystem) == 0 && fileSystem[0] == TmpfsMagic
            && !Files.Status(file, out FileStatus status).Failed && status.Size == (ulong)size;
    }

    /// <summary>Reads the seals of a file. Fails for a file that cannot have seals.</summary>
    public static SystemResult GetSeals(Descriptor file, out Seals seals)
    {
        SystemResult result = SystemResult.Of(Libc.fcntl(file.Number, GetSealsCommand, 0));
        seals = result.Failed ? Seals.None : (Seals)result.Count;
        return result;
    }
}
