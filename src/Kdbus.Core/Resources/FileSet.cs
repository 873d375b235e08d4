using Kdbus.Core.Accounting;

namespace Kdbus.Core.Resources;

/// <summary>
/// The descriptors of one message. Its copies share them, and its sender is charged until the last copy is released.
/// </summary>
internal sealed class FileSet
{
    private const int AllowancePastHalf = 16;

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

    /// <summary>
    /// Returns how many of the sender's descriptors a receiver may have unread and still be given these. The number shrinks as
    /// the sender nears its limit, so that receivers which have stalled leave it enough for those that read. Broadcasts, which
    /// a sender cannot keep from such receivers, never get the last eighth.
    /// </summary>
    public int AllowanceOfReceiver(bool isBroadcast)
    {
        (UsageCounter held, long limit) = (_account.HeldDescriptors, _resources.Limits.HeldDescriptorsPerUser);
        return !held.IsOver(limit / 2) ? int.MaxValue
            : !held.IsOver(limit - (limit / 4)) ? AllowancePastHalf
            : isBroadcast && held.IsOver(limit - (limit / 8)) ? 0
            : 1;
    }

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
