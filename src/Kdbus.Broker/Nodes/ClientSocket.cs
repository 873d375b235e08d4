namespace Kdbus.Broker;

/// <summary>An accepted socket, of any transport. It is charged to its user from the first moment.</summary>
internal sealed class ClientSocket(BrokerRuntime runtime, Descriptor socket, Endpoint? endpoint)
{
    private Registration _registration;

    public BrokerRuntime Runtime { get; } = runtime;

    public Descriptor Socket { get; private set; } = socket;

    /// <summary>Null for the control node.</summary>
    public Endpoint? Endpoint { get; } = endpoint;

    public SocketPeer Peer { get; } = new(socket, runtime.Inspector);

    /// <summary>Who pays for it, while it is open.</summary>
    public Account? Account { get; private set; }

    public bool IsOpen => Socket.IsValid;

    public Refusal Open(IEventSource owner)
    {
        Account account = Runtime.Domain.AccountOf(Endpoint, Peer.Identity);
        if (!account.TryAddHandle(Runtime.Domain.Limits))
            return Refusal.TooManyConnections;
        Account = account;
        return Runtime.Loop.Register(Socket, PollEvents.Readable, owner, out _registration).Failed
            ? Refusal.OutOfResources
            : Refusal.None;
    }

    public void HandOver(IEventSource owner) => Runtime.Loop.HandOver(_registration, owner);

    public void WatchForSpace(bool isWanted) =>
        Runtime.Loop.Modify(_registration, PollEvents.Readable | (isWanted ? PollEvents.Writable : PollEvents.None));

    public string Describe(Connection? connection) => connection is null ? $"a client ({Peer})" : $"{connection.Id} ({Peer})";

    public void LogDropped(string reason, Connection? connection = null)
    {
        if (Runtime.MayLogAbout(Peer.Identity))
            Runtime.Log.DroppedClient(Describe(connection), reason);
    }

    public void Close()
    {
        Runtime.Loop.Forget(ref _registration);
        Account?.RemoveHandle();
        Account = null;
        Socket.Close();
        Socket = Descriptor.None;
    }
}
