using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Processes;
using Kdbus.Core.Accounting;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Clients;

/// <summary>An accepted socket, of any transport. It is charged to its user from the first moment.</summary>
internal sealed class ClientSocket(SocketContext context, Descriptor socket, Endpoint? endpoint)
{
    private Registration _registration;
    private PollEvents _wanted = PollEvents.Readable;
    private bool _hasInputEnded;

    public Descriptor Socket { get; private set; } = socket;

    /// <summary>Null for the control node.</summary>
    public Endpoint? Endpoint { get; } = endpoint;

    public SocketPeer Peer { get; } = new(socket, context.Inspector);

    /// <summary>The account that is charged for the socket. Null before it is opened and after it is closed.</summary>
    public Account? Account { get; private set; }

    /// <summary>The object that handles its events, and closes it.</summary>
    public IEventSource? Owner { get; private set; }

    public bool IsOpen => Socket.IsValid;

    /// <summary>The account that is charged for the socket, or would be if it were open.</summary>
    public Account ChargedAccount => Account ?? context.Domain.AccountOf(Endpoint, Peer.Identity);

    private DescriptorCloser Closer => context.Loop.Closer;

    /// <summary>Charges the socket to its account and sets its owner, or says why the account may have no more.</summary>
    public Refusal Open(IEventSource owner)
    {
        Account account = ChargedAccount;
        if (context.HandleLimiter.AddHandle(account) is var refusal and not Refusal.None)
            return refusal;
        (Account, Owner) = (account, owner);
        return Refusal.None;
    }

    public bool TryWatch() => !context.Loop.Register(Socket, _wanted, Owner!, out _registration).Failed;

    /// <summary>
    /// Reads as <see cref="SocketIo.Receive"/> does, but closes surplus descriptors on another thread, since a close may
    /// block.
    /// </summary>
    public SystemResult Receive(Span<byte> bytes, Span<Descriptor> descriptors, out Ancillary ancillary)
    {
        SystemResult read = SocketIo.Receive(Socket, bytes, context.ArrivingDescriptors, out ancillary);
        _hasInputEnded = read.Failed ? read.Error == SystemError.ConnectionReset : read.Count == 0;
        if (ancillary.DescriptorCount == 0)
            return read;

        Span<Descriptor> arrived = context.ArrivingDescriptors.AsSpan(0, ancillary.DescriptorCount);
        if (Closer.IsBacklogged(ChargedAccount))
        {
            Discard(arrived);
            LogDropped("it passes descriptors while too many of its user's earlier ones do not close");
            ancillary = default;
            return SystemResult.Failure(SystemError.ConnectionReset);
        }

        int kept = Math.Min(arrived.Length, descriptors.Length);
        arrived[..kept].CopyTo(descriptors);
        Discard(arrived[kept..]);
        if (kept < arrived.Length)
            ancillary = ancillary with { DescriptorCount = kept, LostDescriptors = true };
        return read;
    }

    /// <summary>Closes descriptors that this client has passed.</summary>
    public void Discard(ReadOnlySpan<Descriptor> descriptors)
    {
        foreach (Descriptor descriptor in descriptors)
            Closer.Close(descriptor, ChargedAccount);
    }

    /// <summary>Gives the socket, and its future events, to a new owner.</summary>
    public void HandOver(IEventSource owner)
    {
        Owner = owner;
        if (_registration.IsActive)
            context.Loop.HandOver(_registration, owner);
    }

    public void WatchForSpace(bool isWanted) =>
        WatchFor(PollEvents.Readable | (isWanted ? PollEvents.Writable : PollEvents.None));

    public void WatchFor(PollEvents events)
    {
        _wanted = events;
        if (_registration.IsActive)
            context.Loop.Modify(_registration, _wanted);
    }

    public void LogDropped(string reason, Connection? connection = null) =>
        context.UserLog.LogDropped(InfoOf(connection), reason);

    public void LogQueueFull(Connection connection, long bytes) => context.UserLog.LogQueueFull(InfoOf(connection), bytes);

    public void LogIfOverLimit(Refusal refusal, Connection? connection) =>
        context.UserLog.LogIfOverLimit(refusal, InfoOf(connection));

    public void LogOverLimit(Connection connection, string limit, string reason) =>
        context.UserLog.LogOverLimit(InfoOf(connection), limit, reason);

    public void Close()
    {
        context.Loop.Forget(ref _registration);
        if (_hasInputEnded || !IsOpen)
        {
            Socket.Close();
        }
        else
        {
            // The client learns of the end at once, and no descriptor can join the queue after it has been looked at.
            UnixSocket.ShutDown(Socket);
            Closer.CloseSocket(Socket, ChargedAccount);
        }
        EndCharge();
        Socket = Descriptor.None;
    }

    /// <summary>Stops charging the socket to its account. It must be closed by the end of this round.</summary>
    public void EndCharge()
    {
        if (Account is not null)
            Peer.ForgetThreads(Account);
        Account?.RemoveHandle();
        Account = null;
    }

    private ClientInfo InfoOf(Connection? connection) => new(Peer.Identity, Peer.Credentials.ProcessId, connection);
}
