using Kdbus.Core.Accounting;

namespace Kdbus.Core.Resources;

/// <summary>
/// The descriptors of one message. Its copies share them, and its sender is charged until the last copy is released.
/// </summary>
internal sealed class FileSet
{
    private DomainResources _resources = null!;
    private Account _account = null!;
    private long _references;

    public List<FileToken> Descriptors { get; } = [];

    public List<FileToken> Memfds { get; } = [];

    /// <summary>
    /// The total size of the memfds. Whole files count, not just the ranges sent, since that is the memory they keep alive.
    /// </summary>
    public long MemfdBytes { get; private set; }

    public bool IsOverLimit => _account.HeldDescriptors.IsOver(_resources.Limits.HeldDescriptorsPerUser);

    public static FileSet Create(DomainResources resources, Account account)
    {
        FileSet files = resources.SpareFileSets.Rent();
        (files._resources, files._account, files._references, files.MemfdBytes) = (resources, account, 1, 0);
        return files;
    }

    public void AddDescriptor(FileToken file)
    {
        Descriptors.Add(file);
        _account.HeldDescriptors.Add(1);
    }

    public void AddMemfd(FileToken file, ulong size)
    {
        Memfds.Add(file);
        MemfdBytes = long.CreateSaturating((Int128)MemfdBytes + size);
        _account.HeldDescriptors.Add(1);
    }

    public FileSet Share()
    {
        _references++;
        return this;
    }

    public void Release()
    {
        if (--_references > 0)
            return;
        _account.HeldDescriptors.Remove(Descriptors.Count + Memfds.Count);
        foreach (FileToken file in Descriptors)
            _resources.Host.ClosePassed(file, _account);
        foreach (FileToken memfd in Memfds)
            _resources.Host.Close(memfd);
        Descriptors.Clear();
        Memfds.Clear();
        _resources.SpareFileSets.Return(this);
    }
}
