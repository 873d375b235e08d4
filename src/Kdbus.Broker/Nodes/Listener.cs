using Kdbus.Core.Accounting;
using Kdbus.Core.Topology;

namespace Kdbus.Broker;

/// <summary>Accepts the clients of one endpoint, or with none those of the control node.</summary>
internal sealed class Listener : IEventSource, ITimerTarget
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(100);

    private readonly BrokerRuntime _runtime;
    private readonly Endpoint? _endpoint;
    private readonly LoopTimer _resume;
    private Registration _registration;
    private bool _hasReportedPause;

    /// <summary>If this throws, the socket is still the caller's.</summary>
    public Listener(BrokerRuntime runtime, Descriptor socket, Endpoint? endpoint)
    {
        (_runtime, _endpoint, _resume) = (runtime, endpoint, new LoopTimer(runtime.Loop, this));
        SocketOptions.PassCredentials(socket, true).OrThrow("ask for credentials on a socket");
        runtime.Loop.Register(socket, PollEvents.Readable, this, out _registration).OrThrow("watch a socket");
    }

    /// <summary>Who is next is not known before it is accepted. In a flood it is most likely whoever came last.</summary>
    public Account? Payer { get; private set; }

    // One at a time, so that a flood of connections takes turns with everyone else.
    public void OnEvents(PollEvents events)
    {
        SystemResult result = UnixSocket.Accept(_registration.Descriptor, out Descriptor socket);
        if (!result.Failed)
        {
            _hasReportedPause = false;
            var client = new ClientSocket(_runtime, socket, _endpoint);
            Payer = client.Payer;
            Greeter.Start(client);
        }
        else if (result.Error != SystemError.WouldBlock)
        {
            // The socket stays readable, so trying again at once would spin.
            if (!_hasReportedPause)
                _runtime.Log.AcceptPaused(result.Message);
            _hasReportedPause = true;
            _runtime.Loop.Modify(_registration, PollEvents.None);
            _resume.Set(Pause);
        }
    }

    public void OnTimer() => _runtime.Loop.Modify(_registration, PollEvents.Readable);

    public void Close()
    {
        _resume.Cancel();
        if (_endpoint is null)
            _runtime.Loop.Close(ref _registration);
        else
            _runtime.Loop.Closer.CloseSocket(_runtime.Loop.Forget(ref _registration), _endpoint.AccountOf(_endpoint.Creator));
    }
}
