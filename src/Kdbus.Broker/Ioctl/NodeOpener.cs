using System.Text;
using Kdbus.Broker.Logging;
using Kdbus.Broker.Nodes;
using Kdbus.Broker.Processes;
using Kdbus.Core.Accounting;
using Kdbus.Core.Identities;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Ioctl;

/// <summary>Answers the opening of a node, by its real path or under <c>/sys/fs/kdbus</c>, with a new handle.</summary>
internal sealed class NodeOpener(IoctlContext context, Supervisor supervisor)
{
    private const string MountPoint = "/sys/fs/kdbus/";

    private readonly byte[] _path = new byte[4096];

    private DomainNodes Nodes => context.Nodes;

    /// <summary>Answers a trapped open, and returns false if the path names no node of this domain.</summary>
    public bool TryOpen(in TrappedCall call, TrapKind kind, bool isForeign, IoctlCaller caller)
    {
        int first = kind == TrapKind.OpenAt ? 1 : 0;
        if (ReadPath(call.ThreadId, call.Arguments[first]) is not string path)
            return false;
        var directory = kind == TrapKind.OpenAt ? new Descriptor((int)call.Arguments[0]) : Files.WorkingDirectory;
        if (!TryFindNode(call.ThreadId, directory, path, out Endpoint? endpoint, out FileStatus node))
            return false;

        if (isForeign)
            supervisor.LogProblem(call.ThreadId, IoctlProblems.ForeignProgram);
        Errno refusal = isForeign ? Errno.EOPNOTSUPP
            : !MayOpen(call.ThreadId, endpoint, node) ? Errno.EACCES
            : Open(call.Id, call.ThreadId, (OpenFlags)call.Arguments[first + 1], endpoint, caller.Identity);
        if (refusal != Errno.None)
            supervisor.Listener.Answer(call.Id, (int)refusal);
        return true;
    }

    /// <summary>
    /// Reads the path of an open, and returns it only if its last element could be a node's name. No other path is looked up,
    /// because a look-up can hang on a network or FUSE file system.
    /// </summary>
    private string? ReadPath(int threadId, ulong address)
    {
        int length = 0;
        while (_path.AsSpan(0, length).IndexOf((byte)0) < 0)
        {
            int size = Math.Min(RemoteMemory.RestOfPage(address + (ulong)length), _path.Length - length);
            Span<byte> piece = _path.AsSpan(length, size);
            SystemResult read = RemoteMemory.Read(threadId, address + (ulong)length, piece);
            if (read.Error == SystemError.NotPermitted)
                supervisor.LogProblem(threadId, IoctlProblems.CannotLookInside);
            if (read.Failed || piece.IsEmpty)
                return null;
            length += piece.Length;
        }
        string path = Encoding.UTF8.GetString(_path.AsSpan(0, _path.AsSpan().IndexOf((byte)0)));
        return Nodes.HasNodeNamed(Path.GetFileName(path)) ? path : null;
    }

    private bool TryFindNode(int threadId, Descriptor directory, string path, out Endpoint? endpoint, out FileStatus node)
    {
        string? absolute = Path.IsPathRooted(path) ? Path.GetFullPath(path) : null;
        (Descriptor start, string rest) =
            absolute?.StartsWith(MountPoint, StringComparison.Ordinal) == true
                ? (Nodes.Directory.Descriptor, absolute[MountPoint.Length..])
            : absolute is not null ? (Files.WorkingDirectory, $"/proc/{threadId}/root{path}")
            : directory == Files.WorkingDirectory ? (Files.WorkingDirectory, $"/proc/{threadId}/cwd/{path}")
            : (Files.WorkingDirectory, $"/proc/{threadId}/fd/{directory.Number}/{path}");
        endpoint = null;
        return !Files.Status(start, rest, followLink: true, out node).Failed && Nodes.TryFind(node.Identity, out endpoint);
    }

    /// <summary>Checks the file modes from the domain's root down, as if that were a mount that everyone can reach.</summary>
    private bool MayOpen(int threadId, Endpoint? endpoint, FileStatus node)
    {
        using var thread = ProcDirectory.Open(threadId);
        FileUser user = context.Inspector.IdentifyForFiles(thread);
        return user.May(UnixFileMode.OtherRead | UnixFileMode.OtherWrite, node)
            && (endpoint is null
                || (!Files.Status(
                        Nodes.Directory.Descriptor, endpoint.Bus.Settings.Name, followLink: false, out FileStatus bus).Failed
                    && user.May(UnixFileMode.OtherExecute, bus)));
    }

    private Errno Open(TrapId trap, int threadId, OpenFlags flags, Endpoint? endpoint, Identity opener)
    {
        Account account = context.Commands.Domain.AccountOf(endpoint, opener);
        if (context.HandleLimiter.AddHandle(account) is var refusal and not Refusal.None)
        {
            context.UserLog.LogIfOverLimit(refusal, new ClientInfo(opener, threadId));
            return refusal.ToErrno();
        }
        bool blocking = !flags.HasFlag(OpenFlags.NonBlocking);
        if (UnixSocket.CreatePair(blocking, out Descriptor ours, out Descriptor theirs).Failed)
        {
            account.RemoveHandle();
            return Errno.ENOMEM;
        }

        Files.Status(theirs, out FileStatus status);
        var handle = new IoctlHandle(context, supervisor, endpoint, opener, account, new PollState(ours, status.Identity));
        SystemResult result = supervisor.Handles.Add(handle);
        if (!result.Failed)
            result = supervisor.Listener.Install(trap, theirs, flags.HasFlag(OpenFlags.CloseOnExec), asAnswer: true);
        theirs.Close();
        if (result.Failed)
            supervisor.Handles.Remove(handle);
        return (Errno)result.Error;
    }
}
