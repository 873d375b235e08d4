using Kdbus.Core.Pools;
using Kdbus.Core.State;

namespace Kdbus.Core.AfBus;

internal enum SocketRole
{
    Listener,
    Client,

    /// <summary>The master's end of a connection. It exists, and takes packets, before the master has accepted it.</summary>
    Accepted,
}

/// <summary>One AF_BUS socket: its place on the bus, the other end of its connection, and what has been shut down.</summary>
internal sealed class PacketSocket
{
    /// <summary>The kinds of metadata that AF_BUS reports about a process.</summary>
    public const MetadataKinds CredentialKinds =
        MetadataKinds.Credentials | MetadataKinds.ProcessIds | MetadataKinds.Groups | MetadataKinds.SecurityLabel;

    private AfBusDirections _shutDown;
    private bool _wasReset;

    public PacketSocket(PacketBus bus, SocketRole role, Connection connection, Pool pool, IClientLink link)
    {
        (Bus, Role, Connection, Flow) = (bus, role, connection, new PacketFlow(this));
        Inbox = new PacketInbox(this, pool, link);
    }

    public PacketBus Bus { get; }

    public SocketRole Role { get; }

    public Connection Connection { get; }

    public PacketInbox Inbox { get; }

    public PacketFlow Flow { get; }

    /// <summary>The other end of its connection, even if that has closed.</summary>
    public PacketSocket? Other { get; set; }

    public bool IsConnected => Other is not null;

    public bool IsClosed => !Connection.IsConnected;

    /// <summary>The primary address of a connected client. For any other socket it is the address of the master.</summary>
    public AfBusAddress Primary { get; set; }

    /// <summary>All addresses of the socket, with the primary one first.</summary>
    public List<AfBusAddress> Addresses { get; } = [];

    public bool IsJoined { get; set; }

    public bool Eavesdrops { get; set; }

    public bool PassesCredentials { get; set; }

    /// <summary>For a client: whether the master's connect hook has been asked about it, and the hook's answer.</summary>
    public (bool IsAsked, Errno? Answer) Verdict { get; set; }

    /// <summary>For <see cref="DBusPacketFilter"/>: whether the master has recorded a rule or a name for it.</summary>
    public bool IsKnownToFilter { get; set; }

    public bool MaySend => (_shutDown & AfBusDirections.Send) == 0;

    public bool MayReceive => (_shutDown & AfBusDirections.Receive) == 0;

    public static PacketSocket Of(Connection connection) => ((PacketInbox)connection.Inbox).Socket;

    /// <summary>
    /// Shuts down directions of this socket, and the opposite ones of the other end. An end that stops receiving gets nothing
    /// more from any sender.
    /// </summary>
    public void ShutDown(AfBusDirections directions)
    {
        Stop(directions);
        Other!.Stop(directions switch
        {
            AfBusDirections.Receive => AfBusDirections.Send,
            AfBusDirections.Send => AfBusDirections.Receive,
            _ => directions,
        });
    }

    /// <summary>Gives an accepted socket to the handle that claimed it.</summary>
    public void HandTo(IClientLink link)
    {
        Connection.Semantics = link.Semantics;
        Inbox.Relink(link);
        ReportEndOfInput();
    }

    /// <summary>
    /// Shuts the socket down and removes it from its bus. Call this while its unread packets are still in its queue.
    /// </summary>
    public void OnClosed()
    {
        if (Other is not null)
        {
            Inbox.CollectProgress();
            Other._wasReset = Flow.QueueLength > 0 || Inbox.Link is UnacceptedLink;
            ShutDown(AfBusDirections.Both);
        }
        Bus.Forget(this);
    }

    /// <summary>
    /// Makes this socket's waiting sends, and the sends that wait for room in it, try again after a change of state.
    /// </summary>
    public void RetryWaits()
    {
        Bus.Bus.Waits.WakeAll(Connection);
        Bus.Bus.Waits.EndAll(Connection, Refusal.RoomAvailable);
    }

    private void Stop(AfBusDirections directions)
    {
        _shutDown |= directions;
        if (IsClosed)
            return;
        if (!MayReceive)
            Flow.ReleaseSenders();
        ReportEndOfInput();
        RetryWaits();
    }

    private void ReportEndOfInput()
    {
        if (!MayReceive)
            Inbox.Link.OnInputEnded(_wasReset ? Refusal.PeerReset : Refusal.EndOfPackets);
    }
}

/// <summary>
/// The link of a socket that the master has not accepted yet. It has no client to notify, so packets just stay queued.
/// </summary>
internal sealed class UnacceptedLink : IClientLink
{
    public static UnacceptedLink Instance { get; } = new();

    public void OnQueued(QueuedMessage message)
    {
    }

    public void OnDropped()
    {
    }

    public void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply)
    {
    }

    public void OnDisconnected()
    {
    }

    public bool TryWithdraw(QueuedMessage message) => true;
}
