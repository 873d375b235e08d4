using Kdbus.Broker.Clients;
using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.Nodes;

/// <summary>Accepts the clients of one endpoint, or of the control node if the endpoint is null.</summary>
internal sealed class Listener : IEventSource, ITimerTarget
{
    private static readonly TimeSpan RetryDelay = TimeSpan.FromMilliseconds(100);

    private readonly EventLoop _loop;
    private readonly IClientAcceptor _acceptor;
    private readonly ILogger _log;
    private readonly Endpoint? _endpoint;
    private readonly LoopTimer _resume;
    private Registration _registration;
    private bool _hasReportedPause;

    public Listener(EventLoop loop, IClientAcceptor acceptor, ILogger log, Endpoint? endpoint) =>
        (_loop, _acceptor, _log, _endpoint, _resume) = (loop, acceptor, log, endpoint, new LoopTimer(loop, this));

    /// <summary>
    /// The account of the last client. That of the next is not known before it is accepted, but in a flood it is most likely
    /// the same.
    /// </summary>
    public Account? ChargedAccount { get; private set; }

    public void Start(Descriptor socket)
    {
        SocketOptions.PassCredentials(socket, true).OrThrow("ask for credentials on a socket");
        _loop.Register(socket, PollEvents.Readable, this, out _registration).OrThrow("watch a socket");
    }

    // One at a time, so that a flood of connections takes turns with everyone else.
    public void OnEvents(PollEvents events)
    {
        SystemResult result = UnixSocket.Accept(_registration.Descriptor, out Descriptor socket);
        if (!result.Failed)
        {
            _hasReportedPause = false;
            ChargedAccount = _acceptor.Accept(socket, _endpoint);
        }
        else if (result.Error != SystemError.WouldBlock)
        {
            // The socket stays readable, so trying again at once would spin.
            if (!_hasReportedPause)
                _log.AcceptPaused(result.Message);
            _hasReportedPause = true;
            _loop.Modify(_registration, PollEvents.None);
            _resume.Set(RetryDelay);
        }
    }

    public void OnTimer() => _loop.Modify(_registration, PollEvents.Readable);

    public void Close()
    {
        _resume.Cancel();
        if (_endpoint is null)
            _loop.Close(ref _registration);
        else
            _loop.Closer.CloseSocket(_loop.Forget(ref _registration), _endpoint.CreatorAccount);
    }
}
