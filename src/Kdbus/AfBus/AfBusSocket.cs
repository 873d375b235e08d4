using System.Net.Sockets;
using System.Runtime.InteropServices;
using Kdbus.AfBus;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>
/// A socket on a bus that is run by one process, the master. The master binds and listens, accepts each client, and joins it to
/// the bus. Joined clients send packets to each other's addresses, or to all addresses with a prefix, without waking the master.
/// Once the socket is bound or connected, any number of threads may use it. A refusal is thrown as a <see cref="BusException"/>.
/// </summary>
public sealed partial class AfBusSocket : IDisposable, IAsyncDisposable
{
    private readonly string _controlNode;
    private AfBusLink? _link;
    private Role _role;
    private volatile bool _isDisposed;

    /// <summary>Makes a socket that is neither bound nor connected.</summary>
    /// <param name="protocol">What the packets are.</param>
    /// <param name="domainPath">
    /// For a master: the domain of the broker that is to serve its bus; if null, that of
    /// <see cref="BusConnection.DefaultEndpointPath"/>. A client needs only the path of the bus.
    /// </param>
    public AfBusSocket(AfBusProtocol protocol = AfBusProtocol.Plain, string? domainPath = null)
    {
        if (!Enum.IsDefined(protocol))
            throw new BusException("make a socket", Refusal.UnknownProtocol);
        Protocol = protocol;

        // Make the path absolute: each accept opens it again, perhaps after the working directory has changed.
        _controlNode = System.IO.Path.GetFullPath(
            System.IO.Path.Combine(domainPath ?? DomainLocation.Default, DomainLocation.ControlNode));
    }

    private AfBusSocket(AfBusSocket listener, AfBusLink link, AfBusAddress client)
    {
        (Protocol, _controlNode, Path, _passCredentials) =
            (listener.Protocol, listener._controlNode, listener.Path, listener._passCredentials);
        (_link, _role, RemoteAddress) = (link, Role.Connected, client);
    }

    private enum Role
    {
        Unused,

        /// <summary>A bind or a connect is under way.</summary>
        Opening,
        Bound,
        Listening,
        Connected,
    }

    /// <summary>What the packets are.</summary>
    public AfBusProtocol Protocol { get; }

    /// <summary>The path of its bus; null until it is bound or connected.</summary>
    public string? Path { get; private set; }

    /// <summary>For a client its primary address, and otherwise that of the master.</summary>
    public AfBusAddress LocalAddress { get; private set; }

    /// <summary>For an accepted socket the primary address of its client, and otherwise that of the master.</summary>
    public AfBusAddress RemoteAddress { get; }

    /// <summary>
    /// Whether to wait for room, a packet or a client; true by default. If false, an operation that would wait fails with EAGAIN.
    /// The methods that return a task wait either way.
    /// </summary>
    public bool Blocking { get; set; } = true;

    /// <summary>
    /// Connects to the master of a bus, and gets a primary address. It waits for the master's <see cref="ConnectHook"/> and
    /// for room in the backlog, but not for the master to accept.
    /// </summary>
    /// <param name="path">A file, or an abstract name if it starts with NUL.</param>
    /// <param name="cancellationToken">Ends the wait.</param>
    public void Connect(string path, CancellationToken cancellationToken = default) =>
        Transport.Blocking.Finish(ConnectAsync(path, Blocking, blocking: true, cancellationToken));

    /// <inheritdoc cref="Connect"/>
    public ValueTask ConnectAsync(string path, CancellationToken cancellationToken = default) =>
        ConnectAsync(path, mayWait: true, blocking: false, cancellationToken);

    /// <summary>
    /// Returns the credentials and security label that the process at the other end had when it made its socket.
    /// </summary>
    public Metadata GetPeerMetadata()
    {
        const string Action = "describe the peer";
        return Connected(Action).Query(AfBusVerb.DescribePeer, Action, static items => new Metadata(items));
    }

    /// <summary>Returns what the socket is ready for, and how full its buffers and its peer's queue are.</summary>
    public AfBusStatus GetStatus()
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        if (_role is Role.Unused or Role.Opening or Role.Bound)
            return new AfBusStatus { Events = AfBusEvents.HangUp };
        AfBusStatusRecord record = _link!.Query(AfBusVerb.Status, "get the status", MemoryMarshal.Read<AfBusStatusRecord>);
        return new AfBusStatus
        {
            Events = record.Events | (_link.IsResetPending ? AfBusEvents.Error : AfBusEvents.None),
            QueuedBytes = record.QueuedBytes,
            SendBufferUse = record.SendBufferUse,
            PeerQueueLength = record.PeerQueueLength,
            IsPeerQueueFull = record.IsPeerQueueFull != 0,
            IsPeerHoldingUpSenders = record.IsPeerHoldingUpSenders != 0,
        };
    }

    /// <summary>Stops receiving, sending or both. The other end stops the opposite. Queued packets stay.</summary>
    public void Shutdown(SocketShutdown how)
    {
        const string Action = "shut down";
        AfBusDirections directions = how switch
        {
            SocketShutdown.Receive => AfBusDirections.Receive,
            SocketShutdown.Send => AfBusDirections.Send,
            SocketShutdown.Both => AfBusDirections.Both,
            _ => throw new BusException(Action, Errno.EINVAL, $"{how} is no direction"),
        };
        Connected(Action).Run(AfBusCommand.Of(AfBusVerb.ShutDown, (ulong)directions), Action);
    }

    /// <summary>
    /// Closes the socket. A client gives up its addresses, an accepted socket cuts its client off, and a listener refuses new
    /// clients and leaves its file. Whatever is waiting on the socket throws <see cref="ObjectDisposedException"/>.
    /// </summary>
    public void Dispose() => StartClosing()?.Dispose();

    /// <inheritdoc cref="Dispose"/>
    public ValueTask DisposeAsync() => StartClosing()?.DisposeAsync() ?? default;

    /// <summary>The path and the local address, such as <c>/run/example:0/1</c>. An abstract name starts with @.</summary>
    public override string ToString() => $"{Path?.Replace('\0', '@')}:{LocalAddress}";

    /// <summary>Validates a path, and cuts an abstract name at its second NUL.</summary>
    private static string CheckPath(string path)
    {
        ArgumentException.ThrowIfNullOrEmpty(path);
        int end = path.IndexOf('\0', 1);
        return end < 0 ? path
            : path[0] == '\0' ? path[..end]
            : throw new ArgumentException("The path of a file cannot hold a NUL.", nameof(path));
    }

    private AfBusLink? StartClosing()
    {
        _isDisposed = true;
        Interlocked.MemoryBarrier();
        _boundSocket?.Dispose();
        return _link;
    }

    /// <summary>Stores the link, so that from here on disposing the socket ends any wait on it.</summary>
    private void Adopt(AfBusLink link)
    {
        Interlocked.Exchange(ref _link, link);
        if (_isDisposed)
            link.Abort();
    }

    /// <summary>
    /// Claims an unused socket for a bind or connect, and returns its previous role. The claim succeeded only if that role is
    /// <see cref="Role.Unused"/>.
    /// </summary>
    private Role StartOpening()
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        return Interlocked.CompareExchange(ref _role, Role.Opening, Role.Unused);
    }

    /// <summary>Resets the socket after a failed bind or connect, so that it can be tried again.</summary>
    private void Abandon()
    {
        Interlocked.Exchange(ref _link, null)?.Abort();
        _role = Role.Unused;
    }

    private AfBusLink Connected(string action)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        return _role == Role.Connected ? _link! : throw new BusException(action, Refusal.NotConnected);
    }

    private async ValueTask ConnectAsync(string path, bool mayWait, bool blocking, CancellationToken cancellation)
    {
        path = CheckPath(path);
        string action = $"connect to {path.Replace('\0', '@')}";
        if (StartOpening() is var role and not Role.Unused)
        {
            throw role switch
            {
                Role.Connected => new BusException(action, Refusal.AlreadyConnected),
                Role.Opening => new BusException(action, Errno.EALREADY, "an earlier connect or bind is still under way"),
                _ => new BusException(action, Errno.EINVAL, "the socket is bound, and so is a master's"),
            };
        }

        try
        {
            AfBusLink link = await OpenBusAsync(path, action, blocking, cancellation).ConfigureAwait(false);
            Adopt(link);
            if (_passCredentials)
                await link.PassCredentialsAsync(true, blocking, cancellation).ConfigureAwait(false);
            Outcome outcome =
                await link.RunRetryingAsync(AfBusVerb.Connect, mayWait, blocking, cancellation).ConfigureAwait(false);
            if (outcome.Refusal == Refusal.RefusedByMaster)
                throw new BusException(action, (Errno)outcome.Completion.Offset, outcome.Refusal.Explain());
            (LocalAddress, Path, _role) = (new AfBusAddress(link.Require(outcome, action).Offset), path, Role.Connected);
        }
        catch
        {
            Abandon();
            throw;
        }
    }

    private async ValueTask<AfBusLink> OpenBusAsync(string path, string action, bool blocking, CancellationToken cancellation)
    {
        AfBusLink? link;
        Outcome outcome;
        try
        {
            (link, outcome) = await AfBusLink
                .OpenAsync(path, AfBusCommand.Of(AfBusVerb.Open, (ulong)Protocol), blocking, cancellation).ConfigureAwait(false);
        }
        catch (BusException failure) when (failure.Errno is Errno.ENOENT or Errno.ECONNREFUSED or Errno.ECONNRESET)
        {
            throw failure.Errno == Errno.ENOENT
                ? new BusException(action, Errno.ENOENT, "no master has bound that path")
                : new BusException(action, Refusal.NoListener);
        }
        return link ?? throw (outcome.Refusal == Refusal.WrongHandleState
            ? new BusException(action, Errno.ECONNREFUSED, "that is a kdbus node, which takes a BusConnection")
            : new BusException(action, outcome.Refusal));
    }
}
