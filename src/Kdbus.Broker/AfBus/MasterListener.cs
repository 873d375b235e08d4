using System.Diagnostics.CodeAnalysis;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.AfBus;

/// <summary>
/// Accepts the clients of an AF_BUS bus. Its master binds the socket, so that the kernel checks the path with the master's
/// rights and not with the broker's. The master may have kept that socket and can make it blocking, and <c>accept</c> has no
/// flag to prevent a wait. So it is called on a thread of its own, which hands the loop one client at a time.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "A semaphore whose wait handle is never asked for holds nothing.")]
internal sealed class MasterListener
{
    private static readonly TimeSpan RetryDelay = TimeSpan.FromMilliseconds(100);

    private readonly EventLoop _loop;
    private readonly IClientAcceptor _acceptor;
    private readonly Descriptor _socket;
    private readonly Endpoint _endpoint;
    private readonly SemaphoreSlim _resume = new(0);
    private Thread? _thread;
    private Descriptor _accepted = Descriptor.None;
    private volatile bool _isClosed;

    private MasterListener(EventLoop loop, IClientAcceptor acceptor, Descriptor socket, Endpoint endpoint) =>
        (_loop, _acceptor, _socket, _endpoint, Path) = (loop, acceptor, socket, endpoint, UnixSocket.NameOf(socket));

    public string Path { get; }

    /// <summary>
    /// Takes over a socket and starts to accept. Returns null if it is no listening Unix socket, or no thread can be started.
    /// </summary>
    public static MasterListener? TryStart(EventLoop loop, IClientAcceptor acceptor, Descriptor socket, Endpoint endpoint)
    {
        MasterListener? listener = SocketOptions.IsUnixStreamListener(socket) ? new(loop, acceptor, socket, endpoint) : null;
        listener?._thread = HelperThread.TryStart("kdbus accept", listener.Run, HelperThread.SmallStack);
        if (listener?._thread is not null)
            return listener;
        loop.Closer.Close(socket, endpoint.CreatorAccount);
        return null;
    }

    /// <summary>
    /// Stops the thread and closes the socket, which frees an abstract name. The shutdown ends any wait of the thread.
    /// </summary>
    public void Close()
    {
        _isClosed = true;
        UnixSocket.ShutDown(_socket);
        _resume.Release();
        _thread!.Join();
        UnixSocket.ShutDown(_accepted);
        foreach (Descriptor socket in (ReadOnlySpan<Descriptor>)[_accepted, _socket])
            _loop.Closer.CloseSocket(socket, _endpoint.CreatorAccount);
    }

    private void Run()
    {
        while (!_isClosed && (_socket.Poll(PollEvents.Readable, Timeout.Infinite) & PollEvents.HangUp) == 0)
        {
            if (UnixSocket.Accept(_socket, out _accepted).Failed)
            {
                _resume.Wait(RetryDelay);
                continue;
            }
            SocketOptions.PassCredentials(_accepted, true);
            _loop.Post(HandOverClient);
            _resume.Wait();
        }
    }

    private void HandOverClient()
    {
        if (_isClosed)
            return;
        _acceptor.Accept(_accepted, _endpoint);
        _accepted = Descriptor.None;
        _resume.Release();
    }
}
