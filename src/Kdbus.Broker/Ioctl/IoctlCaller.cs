using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Processes;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Ioctl;

/// <summary>
/// The thread whose trapped call is being handled. It is blocked, so what /proc says of it is exact. Its ID can be reused only
/// if it is killed, so whatever is read by that ID counts only if the thread is still blocked afterwards.
/// </summary>
internal sealed class IoctlCaller(EventLoop loop, ProcessInspector inspector, Supervisor supervisor) : ICaller
{
    private const ulong MaxPayloadSize = DBusParser.MaxMessageLength;

    // Structs are read size first. Fetching what follows the size with it saves a system call.
    private readonly byte[] _readAhead = new byte[512];
    private (ulong Address, int Length) _ahead;

    private TrapId _trap;
    private int _threadId;
    private Pidfd _pidfd = new(Descriptor.None);
    private CancelWatch? _cancel;
    private Identity _identity = Identity.Nobody;
    private bool _knowsIdentity;

    public IoctlHandle? Handle { get; set; }

    public SyncCall? ResumedCall { get; private set; }

    public Identity Identity
    {
        get
        {
            if (!_knowsIdentity)
            {
                using var thread = ProcDirectory.Open(_threadId);
                _identity = inspector.Identify(thread, _identity);
                (_identity, _knowsIdentity) = (IsHeld ? _identity : Identity.Nobody, true);
            }
            return _identity;
        }
    }

    public WaitToken WaitToken => Handle!.Calls.NextToken;

    /// <summary>
    /// The limit on the sum of a message's vecs, which fits any D-Bus message. The kernel limits each vec but not their sum,
    /// and sd-bus relies on that.
    /// </summary>
    public ulong PayloadLimit => MaxPayloadSize;

    private bool IsHeld => supervisor.Listener.IsHeld(_trap);

    public static int Install(SeccompListener listener, TrapId trap, FileToken file) =>
        listener.Install(trap, new Descriptor(file.Value), closeOnExec: true) is { Failed: false } installed
            ? installed.Count
            : -1;

    public void Begin(in TrappedCall call) =>
        (_trap, _threadId, _ahead, _knowsIdentity) = (call.Id, call.ThreadId, default, false);

    public void End()
    {
        _pidfd.Close();
        _cancel?.Close();
        (_pidfd, _cancel, Handle, ResumedCall) = (new Pidfd(Descriptor.None), null, null, null);
    }

    public CancelWatch? TakeCancelWatch(WaitToken call)
    {
        (CancelWatch? watch, _cancel) = (_cancel, null);
        watch?.Wait = call;
        return watch;
    }

    public bool IsAddressable(ulong address, ulong size) => address < X64.AddressLimit && size <= X64.AddressLimit - address;

    public bool TryRead(ulong address, Span<byte> destination)
    {
        if (destination.Length == sizeof(ulong) && address % sizeof(ulong) == 0 && !IsAhead(address, destination.Length))
        {
            int length = Math.Min(_readAhead.Length, RemoteMemory.RestOfPage(address));
            _ahead = (address, ReadDirectly(address, _readAhead.AsSpan(0, length)) ? length : 0);
        }
        return IsAhead(address, destination.Length)
            ? _readAhead.AsSpan((int)(address - _ahead.Address), destination.Length).TryCopyTo(destination)
            : ReadDirectly(address, destination);
    }

    public bool TryWrite(ulong address, ReadOnlySpan<byte> source) =>
        IsHeld && !RemoteMemory.Write(_threadId, address, source).Failed;

    public Refusal Import(int descriptor, out FileToken file)
    {
        file = default;
        if (loop.Closer.IsBacklogged(Handle!.Account))
            return Refusal.HeldDescriptorsExceeded;
        if (!_pidfd.Descriptor.IsValid && (Pidfd.OpenForThread(_threadId, out _pidfd).Failed || !IsHeld))
            return Refusal.OutOfResources;
        SystemResult result = _pidfd.CopyDescriptor(descriptor, out Descriptor copy);
        if (result.Error == SystemError.NotPermitted)
            supervisor.LogProblem(_threadId, IoctlProblems.CannotLookInside);
        file = new FileToken(copy.Number);
        return !result.Failed ? Refusal.None
            : result.Error == SystemError.BadDescriptor ? Refusal.BadDescriptor
            : Refusal.OutOfResources;
    }

    public int Install(FileSet files, FileToken file) => Install(supervisor.Listener, _trap, file);

    public Refusal SetCancelDescriptor(int descriptor)
    {
        Refusal refusal = Import(descriptor, out FileToken file);
        return refusal != Refusal.None
            ? refusal
            : CancelWatch.Start(loop, file, Handle!.Core, WaitToken, out _cancel);
    }

    public bool TryResumeCall(ulong cookie) => (ResumedCall = Handle!.Calls.FindInterrupted(cookie)) is not null;

    public void Describe(MetadataKinds wanted, MetadataSnapshot snapshot)
    {
        using var thread = ProcDirectory.Open(_threadId);
        inspector.Describe(thread, wanted, snapshot);
        if (!IsHeld)
            snapshot.Known &= ~MetadataSnapshot.ProcessKinds;
    }

    public NamespaceView CaptureView()
    {
        GroupId group = Identity.EffectiveGroup;
        using var thread = ProcDirectory.Open(_threadId);
        NamespaceView view = inspector.Namespaces.ViewOf(thread, inspector.ReadStatus(thread), group);
        return IsHeld ? view : NamespaceInspector.BlindView;
    }

    public bool TryFindProcess(ulong id, out NestedPid pid) => inspector.TryFindProcess(id, CaptureView().PidNamespace, out pid);

    private bool IsAhead(ulong address, int length) =>
        address >= _ahead.Address && length <= _ahead.Length && address - _ahead.Address <= (ulong)(_ahead.Length - length);

    private bool ReadDirectly(ulong address, Span<byte> destination)
    {
        SystemResult result = RemoteMemory.Read(_threadId, address, destination);
        if (result.Error == SystemError.NotPermitted)
            supervisor.LogProblem(_threadId, IoctlProblems.CannotLookInside);
        if (IsHeld)
            return !result.Failed;

        // The thread ID may have been reused, so the bytes may be another process's. They must not stay in what may be a pool.
        destination.Clear();
        return false;
    }
}
