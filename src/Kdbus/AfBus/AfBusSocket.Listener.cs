using Kdbus.AfBus;
using Kdbus.Transport;

namespace Kdbus;

public sealed partial class AfBusSocket
{
    private const int MaxConcurrentHookCalls = 16;

    private SafeFileHandle? _boundSocket;
    private AfBusCommand _claim;

    /// <summary>
    /// Decides whether a client may connect, from its credentials and security label. It runs on the thread pool, before the
    /// client has an address or can send. Return <see cref="Errno.None"/> to accept the client; any other value becomes the error
    /// of its connect, and an exception becomes EACCES. Up to 16 calls run at once.
    /// </summary>
    public Func<Metadata, Errno>? ConnectHook { get; init; }

    /// <summary>Makes a bus, with this process as its master. Clients need write permission on its file.</summary>
    /// <param name="path">A file that does not exist yet, or an abstract name if it starts with NUL.</param>
    public void Bind(string path)
    {
        path = CheckPath(path);
        string action = $"bind to {path.Replace('\0', '@')}";
        if (StartOpening() != Role.Unused)
            throw new BusException(action, Errno.EINVAL, "the socket is already bound or connected");

        try
        {
            // Contact the broker before binding, so that no socket file is left behind if there is no broker.
            (AfBusLink? link, Outcome outcome) = Transport.Blocking.Result(
                AfBusLink.OpenAsync(_controlNode, AfBusCommand.Of(AfBusVerb.Bind, (ulong)Protocol), blocking: true, default));
            Adopt(link ?? throw new BusException(action, outcome.Refusal));
            if (_passCredentials)
                PassCredentials = true;
            Interlocked.Exchange(ref _boundSocket, BindName(path, action));
            if (_isDisposed)
                _boundSocket.Dispose();
            _claim = AfBusCommand.Of(AfBusVerb.Claim, outcome.Completion.Offset, outcome.Completion.Size);
            (Path, _role) = (path, Role.Bound);
        }
        catch
        {
            Abandon();
            throw;
        }
    }

    /// <summary>Lets clients connect.</summary>
    /// <param name="backlog">The same number as in <see cref="SetQueueLimit"/>; the later call wins.</param>
    public void Listen(int backlog = 1024)
    {
        const string Action = "listen";
        AfBusLink link = Listener(Action);
        SetLimit(AfBusVerb.SetQueueLimit, backlog, Action);
        if (_role == Role.Listening)
            return;

        BorrowedHandles borrowed = default;
        try
        {
            Descriptor socket = borrowed.Add(_boundSocket!);
            UnixSocket.Listen(socket).OrThrow(Action);
            link.RunWithSocket(AfBusCommand.Of(AfBusVerb.Listen, ConnectHook is null ? 0UL : 1), socket, Action);
        }
        finally
        {
            borrowed.Dispose();
        }
        _boundSocket!.Dispose();
        _role = Role.Listening;
        if (ConnectHook is not null)
            _ = Task.Run(() => RunConnectHookAsync(link, ConnectHook));
    }

    /// <summary>
    /// Accepts the oldest waiting client. Until <see cref="Join"/>, that client can talk only to the socket that this returns.
    /// </summary>
    public AfBusSocket Accept(CancellationToken cancellationToken = default) =>
        Transport.Blocking.Result(AcceptAsync(Blocking, blocking: true, cancellationToken));

    /// <inheritdoc cref="Accept"/>
    public ValueTask<AfBusSocket> AcceptAsync(CancellationToken cancellationToken = default) =>
        AcceptAsync(mayWait: true, blocking: false, cancellationToken);

    /// <summary>
    /// On a listener: sets how many unread bytes each end of a later connection may have sent; 208 KiB by default. A packet
    /// counts as 32 bytes more than its length.
    /// </summary>
    public void SetSendBufferSize(int bytes) => SetLimit(AfBusVerb.SetSendBuffer, bytes, "set the send buffer");

    /// <summary>
    /// On a listener: sets the queue limit of later clients, and the backlog. Each is full when it holds more than this many.
    /// </summary>
    public void SetQueueLimit(int packets) => SetLimit(AfBusVerb.SetQueueLimit, packets, "set the queue limit");

    private static SafeFileHandle BindName(string path, string action)
    {
        SystemResult result = UnixSocket.Create(blocking: true, out Descriptor socket);
        if (!result.Failed && !(result = UnixSocket.Bind(socket, path)).Failed)
            return socket.ToHandle();
        socket.Close();
        throw new BusException(action, result);
    }

    /// <summary>
    /// Runs the connect hook for each client that asks. Requests that a slow hook cannot take yet stay in the listener's queue,
    /// charged to the clients that made them.
    /// </summary>
    private static async Task RunConnectHookAsync(AfBusLink link, Func<Metadata, Errno> hook)
    {
        try
        {
            await Parallel.ForEachAsync(
                link.Connection.ReceiveAllAsync().Select(request => (request.Cookie, request.Metadata)),
                new ParallelOptions { MaxDegreeOfParallelism = MaxConcurrentHookCalls },
                (request, _) =>
                {
                    var verdict = AfBusCommand.Of(AfBusVerb.Verdict, request.Cookie, (ulong)CallHook(request.Metadata));
                    link.Run(verdict, "judge a client");
                    return default;
                }).ConfigureAwait(false);
        }
        catch (Exception ended) when (ended is BusException or ObjectDisposedException)
        {
            // The listener is closed or the broker is gone, as Accept will say.
        }

        Errno CallHook(Metadata client)
        {
            try
            {
                return hook(client);
            }
            catch (Exception)
            {
                return Errno.EACCES;
            }
        }
    }

    private void SetLimit(AfBusVerb verb, int limit, string action)
    {
        if (limit < 0)
            throw new BusException(action, Errno.EINVAL, $"{limit} is negative");
        Listener(action).Run(AfBusCommand.Of(verb, (ulong)limit), action);
    }

    private AfBusLink Listener(string action)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        return _role is Role.Bound or Role.Listening
            ? _link!
            : throw new BusException(action, Errno.EINVAL, "that takes a socket that has been bound");
    }

    private async ValueTask<AfBusSocket> AcceptAsync(bool mayWait, bool blocking, CancellationToken cancellation)
    {
        const string Action = "accept a client";
        AfBusLink listener = Listener(Action);
        if (_role != Role.Listening)
            throw new BusException(Action, Errno.EINVAL, "the socket is not listening");
        while (true)
        {
            listener.Require(
                await listener.RunRetryingAsync(AfBusVerb.AwaitClient, mayWait, blocking, cancellation).ConfigureAwait(false),
                Action);
            (AfBusLink? link, Outcome outcome) =
                await AfBusLink.OpenAsync(_controlNode, _claim, blocking, cancellation).ConfigureAwait(false);
            if (link is not null)
                return new AfBusSocket(this, link, new AfBusAddress(outcome.Completion.Offset));

            // Another thread took that client, or closed the listener.
            if (outcome.Refusal is not (Refusal.NoClientWaiting or Refusal.NoListener))
                throw new BusException(Action, outcome.Refusal);
        }
    }
}
