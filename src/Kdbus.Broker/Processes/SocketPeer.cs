using System.Runtime.InteropServices;
using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;

namespace Kdbus.Broker.Processes;

/// <summary>
/// The process behind a socket, and what can be vouched for about it.
/// <para>
/// /proc is read after a message was sent, by when the sender may have executed a setuid program. So what it shows is
/// believed only if it agrees with the IDs that the kernel attached to the send, and
/// </para>
/// <list type="bullet">
/// <item>the process still runs the program that it ran before the send; or else</item>
/// <item>it holds nothing beyond those IDs and the groups and label that it connected with.</item>
/// </list>
/// A process that is known to run another program by now is described by its IDs alone.
/// <para>
/// If only IDs are wanted, a <see cref="KeptThread"/> is put to the same tests, for far less. One that fails them is
/// looked up in /proc like any other.
/// </para>
/// </summary>
internal sealed class SocketPeer
{
    private const MetadataKinds IdKinds = MetadataKinds.Credentials | MetadataKinds.ProcessIds;

    private readonly Descriptor _socket;
    private readonly ProcessInspector _inspector;
    private ProgramImage _image;

    public SocketPeer(Descriptor socket, ProcessInspector inspector)
    {
        (_socket, _inspector) = (socket, inspector);
        Credentials = SocketOptions.PeerCredentials(socket, out SocketCredentials peer).Failed
            ? new(0, IdMap.Unset, IdMap.Unset)
            : peer;
        var user = new UserId(Credentials.UserId);
        GroupId[] groups = [.. MemoryMarshal.Cast<uint, GroupId>(SocketOptions.PeerGroups(socket))];
        Identity = new Identity(user, user, new GroupId(Credentials.GroupId), groups, HasIpcOwner: false);
    }

    /// <summary>The process and its effective IDs when it connected.</summary>
    public SocketCredentials Credentials { get; }

    public Identity Identity { get; }

    /// <summary>
    /// Notes which program the process is running. Call this before it can send anything that is to be described.
    /// </summary>
    public void RememberProgram()
    {
        using ProcDirectory process = OpenProcess();
        _image = ProgramImage.Of(process);
    }

    /// <summary>Adds what can be vouched for about the sender of something that the kernel attested.</summary>
    public void Describe(SocketCredentials attested, int threadId, MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        if (attested.ProcessId != Credentials.ProcessId)
            return;
        using ProcDirectory process = OpenProcess();
        using ProcDirectory thread = OpenThread(process, threadId);
        DescribeFromProc(process, thread, attested, wanted, snapshot);
    }

    /// <summary>
    /// Like <see cref="Describe"/>, but may keep descriptors for the thread's next message. They are charged to the account
    /// until <see cref="ForgetThreads"/>.
    /// </summary>
    public void DescribeAndKeep(
        Account account, SocketCredentials attested, int threadId, MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        if ((wanted & ~IdKinds) != 0 || attested.ProcessId != Credentials.ProcessId)
        {
            Describe(attested, threadId, wanted, snapshot);
            return;
        }

        KeptThreadTable table = _inspector.KeptThreads;
        if (table.Find(account, this, threadId) is KeptThread kept)
        {
            if (TryDescribeKept(kept, attested, wanted, snapshot))
                return;
            table.Remove(account, kept);
        }

        using ProcDirectory process = OpenProcess();
        using ProcDirectory thread = OpenThread(process, threadId);
        bool isAsBefore = DescribeFromProc(process, thread, attested, wanted, snapshot) == _image;

        // A kept thread does not give them, and a message that moves to another receiver must not show the difference.
        snapshot.Known &= ~MetadataKinds.Groups;
        if (isAsBefore && thread.IsOpen && (snapshot.Known & MetadataKinds.Credentials) != 0 && table.TryMakeRoom(account)
            && KeptThread.TryOpen(this, threadId, thread, _image.IsKnown ? "stat"u8 : "status"u8, snapshot) is KeptThread opened)
        {
            table.Add(account, opened);
        }
    }

    public void ForgetThreads(Account account) => _inspector.KeptThreads.RemoveAllOf(account, this);

    /// <summary>
    /// Opens a pidfd of the process, which is not valid if that fails. Before Linux 6.5 the process is found by its ID.
    /// </summary>
    public Descriptor OpenPidfd()
    {
        if (SocketOptions.PeerPidfd(_socket, out Descriptor held).Error != SystemError.UnknownOption)
            return held;
        Pidfd.Open(Credentials.ProcessId, out Pidfd found);
        return found.Descriptor;
    }

    public NamespaceView CaptureView(int threadId)
    {
        using ProcDirectory process = OpenProcess();
        using ProcDirectory thread = OpenThread(process, threadId);
        ProcDirectory viewer = thread.IsOpen ? thread : process;
        return _inspector.Namespaces.ViewOf(viewer, _inspector.ReadStatus(viewer), Identity.EffectiveGroup);
    }

    private static bool HasEffectiveIds(in Credentials ids, SocketCredentials attested) =>
        ids.EffectiveUserId == attested.UserId && ids.EffectiveGroupId == attested.GroupId;

    private static bool HasOnlyIds(in Credentials ids, SocketCredentials attested)
    {
        (ulong user, ulong group) = (attested.UserId, attested.GroupId);
        return ids == new Credentials(user, user, user, user, group, group, group, group);
    }

    /// <summary>Describes the thread, or else its process. Returns the program that it was then running.</summary>
    private ProgramImage DescribeFromProc(
        ProcDirectory process, ProcDirectory thread, SocketCredentials attested, MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        _inspector.Describe(thread.IsOpen ? thread : process, wanted, snapshot);
        if (!thread.IsOpen)
            (snapshot.Thread, snapshot.Known) = (default, snapshot.Known & ~MetadataKinds.ThreadName);

        // Last, so that an exec during the reads above is noticed too.
        var image = ProgramImage.Of(process);
        snapshot.Known &= TrustedKinds(snapshot, attested, image) | ~MetadataSnapshot.ProcessKinds;
        return image;
    }

    /// <summary>Adds the IDs of a thread if they can be trusted, and otherwise nothing.</summary>
    private bool TryDescribeKept(KeptThread thread, SocketCredentials attested, MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        // The program is looked at last here too.
        if (!thread.TryReadIds(out Credentials ids, out int parentId) || !HasEffectiveIds(ids, attested)
            || !(_image.IsKnown ? thread.Runs(_image) : HasOnlyIds(ids, attested) && thread.HasGroups(Identity.Groups)))
        {
            return false;
        }

        (snapshot.Credentials, snapshot.Known) = (ids, snapshot.Known | IdKinds);
        thread.AddProcessIds(snapshot);
        if ((wanted & MetadataKinds.ProcessIds) != 0)
            snapshot.Parent = thread.FindParent(parentId, _inspector);
        return true;
    }

    /// <summary>Returns the kinds of metadata that can be trusted, by the rules in the summary of this class.</summary>
    private MetadataKinds TrustedKinds(MetadataSnapshot snapshot, SocketCredentials attested, ProgramImage image)
    {
        if (!HasEffectiveIds(snapshot.Credentials, attested))
            return MetadataKinds.ProcessIds;
        if (_image.IsKnown && image == _image)
            return MetadataKinds.All;
        if (!HasOnlyIds(snapshot.Credentials, attested)
            || !CollectionsMarshal.AsSpan(snapshot.Groups).SequenceEqual(Identity.Groups))
        {
            return MetadataKinds.ProcessIds;
        }

        if (_image.IsKnown)
            return MetadataKinds.ProcessIds | MetadataKinds.Credentials | MetadataKinds.Groups;

        MetadataKinds vouched = MetadataKinds.All & ~MetadataKinds.Executable;
        if (snapshot.Capabilities.Permitted != 0)
            vouched &= ~MetadataKinds.Capabilities;
        if (ItemReader.TryFind(snapshot.Texts.Written, ItemType.SecurityLabel, out Item label)
            && !label.Text.SequenceEqual(SocketOptions.PeerLabel(_socket)))
        {
            vouched &= ~MetadataKinds.SecurityLabel;
        }
        return vouched;
    }

    /// <summary>
    /// Opens the /proc directory of the process. The pidfd from the socket proves that its ID has not been reused.
    /// </summary>
    private ProcDirectory OpenProcess()
    {
        var process = ProcDirectory.Open(Credentials.ProcessId);
        SystemResult held = SocketOptions.PeerPidfd(_socket, out Descriptor pidfd);
        bool isSame = held.Error == SystemError.UnknownOption
            ? _image == default || ProgramImage.Of(process).StartTime == _image.StartTime
            : !held.Failed && !new Pidfd(pidfd).HasExited;
        pidfd.Close();
        if (isSame)
            return process;
        process.Dispose();
        return new ProcDirectory(Descriptor.None);
    }

    /// <summary>
    /// Opens the /proc directory of one of the client's threads, by the ID that it has in the client's pid namespace.
    /// </summary>
    private ProcDirectory OpenThread(ProcDirectory process, int threadId)
    {
        if (!process.IsOpen || threadId <= 0)
            return new ProcDirectory(Descriptor.None);
        ProcDirectory thread = process.OpenThread(threadId);
        return thread.IsOpen ? thread : FindNestedThread(process, threadId);
    }

    private ProcDirectory FindNestedThread(ProcDirectory process, int threadId)
    {
        const int MaxThreadsSearched = 256;
        foreach (int id in process.ListThreads().Take(MaxThreadsSearched))
        {
            if (_inspector.FindPid(id).Inner?[^1].Id == threadId)
                return process.OpenThread(id);
        }
        return new ProcDirectory(Descriptor.None);
    }
}
