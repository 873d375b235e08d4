using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Broker.Processes;

/// <summary>
/// Two descriptors by which a sending thread is inspected again without opening anything: its pidfd, and one of its files in
/// /proc. Both stay bound to that thread even if its ID is reused. Nothing that the thread could change is remembered.
/// </summary>
internal sealed class KeptThread
{
    private readonly Pidfd _pidfd;
    private readonly Descriptor _file;
    private readonly NestedPid _process;
    private readonly NestedPid _thread;
    private NestedPid _parent;

    private KeptThread(SocketPeer peer, int claimedId, Pidfd pidfd, Descriptor file, MetadataSnapshot described) =>
        (Peer, ClaimedId, _pidfd, _file, _process, _thread) = (peer, claimedId, pidfd, file, described.Process, described.Thread);

    public SocketPeer Peer { get; }

    /// <summary>The ID by which the client names the thread, in its own pid namespace.</summary>
    public int ClaimedId { get; }

    /// <summary>The monotonic time at which it last sent.</summary>
    public ulong LastUsed { get; set; }

    /// <summary>Opens the descriptors of a thread that has just been described. Returns null if that fails.</summary>
    public static KeptThread? TryOpen(
        SocketPeer peer, int claimedId, ProcDirectory thread, ReadOnlySpan<byte> fileName, MetadataSnapshot described)
    {
        if (Pidfd.OpenThreadOnly(described.Thread.Id, out Pidfd pidfd).Failed)
            return null;

        // The directory is bound to the thread. If it still has files, the ID was still that thread's when the pidfd was opened.
        if (!Files.Open(thread.Descriptor, fileName, OpenFlags.ReadOnly, out Descriptor file).Failed)
            return new KeptThread(peer, claimedId, pidfd, file, described);
        pidfd.Close();
        return null;
    }

    /// <summary>Reads the thread's credentials and the ID of its parent. Returns false if it is gone.</summary>
    public bool TryReadIds(out Credentials credentials, out int parentId)
    {
        bool isThere = _pidfd.TryReadInfo(out PidfdInfo info);
        credentials = new Credentials(
            info.UserId, info.EffectiveUserId, info.SavedUserId, info.FileSystemUserId,
            info.GroupId, info.EffectiveGroupId, info.SavedGroupId, info.FileSystemGroupId);
        parentId = info.ParentId;
        return isThere;
    }

    /// <summary>For a thread whose <c>stat</c> is kept: whether it runs the program that its process ran.</summary>
    public bool Runs(ProgramImage program) =>
        ProgramImage.Parse(ReadFile(stackalloc byte[1024])) with { StartTime = program.StartTime } == program;

    /// <summary>For a thread whose <c>status</c> is kept: whether it is running, with exactly these groups.</summary>
    public bool HasGroups(ReadOnlySpan<GroupId> expected)
    {
        var status = new ProcStatus(ReadFile(stackalloc byte[ProcessInspector.StatusBytes]));
        ProcNumbers groups = status.Groups;
        foreach (GroupId group in expected)
        {
            if (!groups.MoveNext() || groups.Current != group.Value)
                return false;
        }
        return !groups.MoveNext() && status.IsComplete && !_pidfd.HasExited;
    }

    public void AddProcessIds(MetadataSnapshot snapshot) => (snapshot.Process, snapshot.Thread) = (_process, _thread);

    /// <summary>
    /// Returns the IDs of the parent. An orphan is adopted by a process that lived beside its old parent, so an unchanged ID
    /// means the same process.
    /// </summary>
    public NestedPid FindParent(int id, ProcessInspector inspector)
    {
        if (id != _parent.Id)
            _parent = inspector.FindPid(id);
        return _parent;
    }

    public void Close() => Descriptor.CloseAll([_pidfd.Descriptor, _file]);

    // A read from the start makes the kernel write the text anew, and check again what the reader may see.
    private ReadOnlySpan<byte> ReadFile(Span<byte> buffer) =>
        _file.ReadAt(buffer, 0) is { Failed: false } read ? buffer[..read.Count] : default;
}
