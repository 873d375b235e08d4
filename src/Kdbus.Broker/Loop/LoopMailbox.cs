namespace Kdbus.Broker.Loop;

/// <summary>The way into the loop for other threads: signal handlers, the host program, and workers that may block.</summary>
internal sealed class LoopMailbox(EventLoop loop) : IEventSource
{
    private readonly EventFd _wake = EventFd.Create();
    private readonly Lock _lock = new();
    private List<Action> _actions = [];
    private Registration _registration;

    public void Open() =>
        loop.Register(_wake.Descriptor, PollEvents.Readable, this, out _registration).OrThrow("watch an eventfd");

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
            loop.Close(ref _registration);
    }
}
