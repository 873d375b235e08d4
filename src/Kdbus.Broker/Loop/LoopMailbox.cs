namespace Kdbus.Broker;

/// <summary>The way into the loop for other threads: signal handlers, the host program, and workers that may block.</summary>
internal sealed class LoopMailbox : IEventSource
{
    private readonly EventLoop _loop;
    private readonly EventFd _wake = EventFd.Create();
    private readonly Lock _lock = new();
    private List<Action> _actions = [];
    private Registration _registration;

    public LoopMailbox(EventLoop loop)
    {
        _loop = loop;
        loop.Register(_wake.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch an eventfd");
    }

    public void Post(Action action)
    {
        lock (_lock)
        {
            if (!_registration.IsActive)
                return;
            _actions.Add(action);
            _wake.Signal();
        }
    }

    public void OnEvents(PollEvents events)
    {
        List<Action> due;
        lock (_lock)
        {
            _wake.Reset();
            (due, _actions) = (_actions, []);
        }
        due.ForEach(action => action());
    }

    public void Close()
    {
        lock (_lock)
            _loop.Close(ref _registration);
    }
}
