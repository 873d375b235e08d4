using System.Runtime.InteropServices;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Broker.Processes;

/// <summary>
/// Reads from /proc what is true of a thread now. Whether it was true when a message was sent is the caller's concern.
/// </summary>
internal sealed class ProcessInspector
{
    /// <summary>How much of a status file is read.</summary>
    public const int StatusBytes = 16384;

    private const int OverrideModesCapability = 1;
    private const int IpcOwnerCapability = 15;
    private const int MaxCommandLineLength = 16384;

    private readonly byte[] _status = new byte[StatusBytes];
    private readonly byte[] _text = new byte[MaxCommandLineLength];
    private readonly List<GroupId> _groups = [];

    public NamespaceInspector Namespaces { get; } = new();

    public KeptThreadTable KeptThreads { get; } = new();

    /// <summary>Whether a described process has CAP_IPC_OWNER in the broker's user namespace.</summary>
    public bool HasIpcOwner(MetadataSnapshot snapshot) =>
        (snapshot.Known & MetadataKinds.Capabilities) != 0 && Includes(snapshot.Capabilities.Effective, IpcOwnerCapability)
        && snapshot.CapabilityHolder.Namespace == Namespaces.OwnUserNamespace;

    /// <summary>
    /// Reads the status of a thread. The result is valid until the next call of this or of <see cref="Describe"/>.
    /// </summary>
    public ProcStatus ReadStatus(ProcDirectory thread) => new(thread.Read("status"u8, _status));

    /// <summary>
    /// Adds the wanted facts that can be read. Credentials, groups and pids come with any request, as they cost no more.
    /// </summary>
    public void Describe(ProcDirectory thread, MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        ProcStatus status = ReadStatus(thread);
        if (wanted == MetadataKinds.None || !status.IsComplete)
            return;
        AddIds(thread, status, snapshot);
        if (Wants(MetadataKinds.Capabilities))
            AddCapabilities(thread, status, snapshot);
        if (Wants(MetadataKinds.ProcessIds))
            snapshot.Parent = FindPid(status.ParentId);

        if (Wants(MetadataKinds.ThreadName))
            AddText(MetadataKinds.ThreadName, ItemType.ThreadName, thread.ReadLine("comm"u8, _text));
        if (Wants(MetadataKinds.ProcessName))
        {
            using var mainThread = ProcDirectory.Open(status.ProcessId);
            AddText(MetadataKinds.ProcessName, ItemType.ProcessName, mainThread.ReadLine("comm"u8, _text));
        }
        if (Wants(MetadataKinds.Executable))
        {
            AddText(MetadataKinds.Executable, ItemType.Executable, thread.ReadLink("exe"u8, _text));
            snapshot.Root = NamespaceInspector.RootOf(thread);
        }
        if (Wants(MetadataKinds.CommandLine) && thread.Read("cmdline"u8, _text) is { IsEmpty: false } arguments)
            snapshot.AddText(MetadataKinds.CommandLine, ItemType.CommandLine, arguments[^1] == 0 ? arguments[..^1] : arguments);
        if (Wants(MetadataKinds.ControlGroup))
            AddText(MetadataKinds.ControlGroup, ItemType.ControlGroup, ControlGroupIn(thread.ReadLine("cgroup"u8, _text)));
        if (Wants(MetadataKinds.SecurityLabel))
            AddText(MetadataKinds.SecurityLabel, ItemType.SecurityLabel, thread.ReadLine("attr/current"u8, _text));
        if (Wants(MetadataKinds.Audit)
            && thread.ReadNumber("sessionid"u8) is uint session
            && thread.ReadNumber("loginuid"u8) is uint login)
        {
            (snapshot.Audit, snapshot.Known) = (new AuditInfo(session, login), snapshot.Known | MetadataKinds.Audit);
        }

        bool Wants(MetadataKinds kind) => (wanted & kind) != 0;

        void AddText(MetadataKinds kind, ItemType type, ReadOnlySpan<byte> text)
        {
            if (!text.IsEmpty)
                snapshot.AddText(kind, type, text);
        }
    }

    /// <summary>
    /// Reads the identity of a thread. Returns <paramref name="likely"/> itself if that is still right, so that repeated
    /// commands allocate nothing.
    /// </summary>
    public Identity Identify(ProcDirectory thread, Identity likely)
    {
        ProcStatus status = ReadStatus(thread);
        if (!status.IsComplete)
            return Identity.Nobody;
        (UserId user, UserId effectiveUser) = (new((uint)status.UserIds.At(0)), new((uint)status.UserIds.At(1)));
        var group = new GroupId((uint)status.GroupIds.At(1));
        bool hasIpcOwner = HasCapability(thread, status, IpcOwnerCapability);
        ReadGroups(status);
        return (user, effectiveUser, group) == (likely.User, likely.EffectiveUser, likely.EffectiveGroup)
            && hasIpcOwner == likely.HasIpcOwner
            && CollectionsMarshal.AsSpan(_groups).SequenceEqual(likely.Groups)
            ? likely
            : new Identity(user, effectiveUser, group, [.. _groups], hasIpcOwner);
    }

    public FileUser IdentifyForFiles(ProcDirectory thread)
    {
        const int FileSystemId = 3;
        ProcStatus status = ReadStatus(thread);
        if (!status.IsComplete)
            return new FileUser(Identity.Nobody.User, [], OverridesModes: false);
        ReadGroups(status);
        return new FileUser(
            new UserId((uint)status.UserIds.At(FileSystemId)), [new GroupId((uint)status.GroupIds.At(FileSystemId)), .. _groups],
            HasCapability(thread, status, OverrideModesCapability));
    }

    /// <summary>Finds a process or thread by its number in a pid namespace (null for ours).</summary>
    public bool TryFindProcess(ulong id, NamespaceId? pidNamespace, out NestedPid pid)
    {
        pid = default;
        if (id > int.MaxValue)
            return false;
        pid = pidNamespace is null
            ? FindPid((int)id)
            : ProcDirectory.ListProcesses().SelectMany(ThreadsOf).Select(FindPid)
                .FirstOrDefault(found => found.In(pidNamespace) == (int)id);
        return pid.Id != 0;

        static IEnumerable<int> ThreadsOf(int processId)
        {
            using var process = ProcDirectory.Open(processId);
            return process.ListThreads();
        }
    }

    /// <summary>
    /// Returns the IDs of a process or thread in all its pid namespaces, or the default value if it does not exist.
    /// </summary>
    public NestedPid FindPid(int id)
    {
        using var directory = ProcDirectory.Open(id);
        var status = new ProcStatus(directory.Read("status"u8, _text));
        return status.IsComplete ? NamespaceInspector.ReadNestedPid(directory, status.NestedThreadIds) : default;
    }

    /// <summary>
    /// Returns the path in the last line, which is the unified hierarchy where there is one, and otherwise the first of the
    /// old ones.
    /// </summary>
    private static ReadOnlySpan<byte> ControlGroupIn(ReadOnlySpan<byte> lines)
    {
        ReadOnlySpan<byte> line = lines[(lines.LastIndexOf((byte)'\n') + 1)..];
        return line[Math.Max(0, line.IndexOf((byte)'/'))..];
    }

    private void AddIds(ProcDirectory thread, ProcStatus status, MetadataSnapshot snapshot)
    {
        ProcNumbers users = status.UserIds;
        ProcNumbers groups = status.GroupIds;
        snapshot.Credentials = new Credentials(
            users.Next(), users.Next(), users.Next(), users.Next(), groups.Next(), groups.Next(), groups.Next(), groups.Next());
        ReadGroups(status);
        snapshot.Groups.AddRange(_groups);
        snapshot.Process = NamespaceInspector.ReadNestedPid(thread, status.NestedProcessIds);
        snapshot.Thread = NamespaceInspector.ReadNestedPid(thread, status.NestedThreadIds);
        snapshot.Known |= MetadataKinds.Credentials | MetadataKinds.Groups | MetadataKinds.ProcessIds;
    }

    private void AddCapabilities(ProcDirectory thread, ProcStatus status, MetadataSnapshot snapshot)
    {
        snapshot.Capabilities = new CapabilitySets(
            Namespaces.Kernel.LastCapability, status.InheritableCapabilities, status.PermittedCapabilities,
            status.EffectiveCapabilities, status.BoundingCapabilities);
        snapshot.CapabilityHolder = (Namespaces.UserNamespaceOf(thread), new UserId((uint)snapshot.Credentials.EffectiveUserId));
        snapshot.Known |= MetadataKinds.Capabilities;
    }

    private void ReadGroups(ProcStatus status)
    {
        _groups.Clear();
        foreach (ulong group in status.Groups)
            _groups.Add(new GroupId((uint)group));
    }

    private static bool Includes(ulong capabilities, int capability) => (capabilities & (1UL << capability)) != 0;

    /// <summary>Tests an effective capability, which counts only in the broker's own user namespace.</summary>
    private bool HasCapability(ProcDirectory thread, ProcStatus status, int capability) =>
        Includes(status.EffectiveCapabilities, capability) && Namespaces.UserNamespaceOf(thread) == Namespaces.OwnUserNamespace;
}
