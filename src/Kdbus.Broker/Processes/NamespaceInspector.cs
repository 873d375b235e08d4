using Kdbus.Core.Identities;

namespace Kdbus.Broker.Processes;

/// <summary>Finds out how the namespaces of a process relate to the broker's.</summary>
internal sealed class NamespaceInspector
{
    // The kernel's limit of 340 lines, at 33 bytes each.
    private readonly byte[] _map = new byte[12288];
    private readonly byte[] _ownUserMap;

    public NamespaceInspector()
    {
        using var self = ProcDirectory.Open(Environment.ProcessId);
        OwnUserNamespace = new UserNamespace(new NamespaceId(self.Identify("ns/user"u8).Inode), default, null);
        _ownUserMap = [.. self.Read("uid_map"u8, _map)];
    }

    public KernelSettings Kernel { get; } = new();

    public UserNamespace OwnUserNamespace { get; }

    /// <summary>The view of a process that cannot be inspected. It is told no pids and no capabilities.</summary>
    public static NamespaceView BlindView { get; } =
        new() { UserNamespace = UserNamespace.Unknown, PidNamespace = default(NamespaceId) };

    public static RootId RootOf(ProcDirectory process)
    {
        FileIdentity root = process.Identify("root"u8);
        return new RootId(root.Device, root.Inode);
    }

    /// <summary>Pairs the numbers that a process has, from our pid namespace inward, with their namespaces.</summary>
    public static NestedPid ReadNestedPid(ProcDirectory process, ProcNumbers numbers)
    {
        int id = (int)numbers.Next();
        if (!numbers.MoveNext())
            return new NestedPid(id);

        List<NamespaceLink> innermostFirst = NamespaceChain.Read(process, "ns/pid"u8);
        List<InnerPid> inner = [];
        do
        {
            int level = innermostFirst.Count - 2 - inner.Count;
            inner.Add(new InnerPid(level < 0 ? default : new NamespaceId(innermostFirst[level].Inode), (int)numbers.Current));
        }
        while (numbers.MoveNext());
        return new NestedPid(id, [.. inner]);
    }

    public UserNamespace UserNamespaceOf(ProcDirectory process)
    {
        ulong inode = process.Identify("ns/user"u8).Inode;

        // Without the right to trace it we see only its map, and it takes privilege to give a new namespace ours.
        if (inode == 0 ? process.Read("uid_map"u8, _map).SequenceEqual(_ownUserMap) : inode == OwnUserNamespace.Id.Inode)
            return OwnUserNamespace;

        UserNamespace? current = null;
        foreach (NamespaceLink link in Enumerable.Reverse(NamespaceChain.Read(process, "ns/user"u8)))
            current = new UserNamespace(new NamespaceId(link.Inode), new UserId(link.Owner), current);
        return current ?? UserNamespace.Unknown;
    }

    public NamespaceView ViewOf(ProcDirectory thread, ProcStatus status, GroupId effectiveGroup)
    {
        if (!status.IsComplete)
            return BlindView;
        NestedPid pid = ReadNestedPid(thread, status.NestedThreadIds);
        UserNamespace userNamespace = UserNamespaceOf(thread);
        bool sharesOurIds = ReferenceEquals(userNamespace, OwnUserNamespace);
        return new NamespaceView
        {
            UserNamespace = userNamespace,
            Users = sharesOurIds ? IdMap.Same : ReadMap(thread, "uid_map"u8),
            Groups = sharesOurIds ? IdMap.Same : ReadMap(thread, "gid_map"u8),
            OverflowUser = Kernel.OverflowUser,
            OverflowGroup = Kernel.OverflowGroup,
            PidNamespace = pid.Inner?[^1].Namespace,
            Root = RootOf(thread),
            HidesProcesses = Kernel.HidesProcessesFrom(effectiveGroup.Value),
            ThreadId = pid.Id,
        };
    }

    private IdMap ReadMap(ProcDirectory process, ReadOnlySpan<byte> name)
    {
        List<IdRange> ranges = [];
        for (var numbers = new ProcNumbers(process.Read(name, _map)); numbers.MoveNext();)
            ranges.Add(new IdRange((uint)numbers.Current, (uint)numbers.Next(), (uint)numbers.Next()));
        return new IdMap([.. ranges]);
    }
}
