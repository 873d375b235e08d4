namespace Kdbus.Broker;

/// <summary>Cancels a waiting SEND when the descriptor that it named becomes readable.</summary>
internal sealed class CancelWatch : IEventSource
{
    private readonly Connection _connection;
    private readonly EventLoop _loop;
    private Registration _registration;

    private CancelWatch(EventLoop loop, Connection connection, WaitToken wait) =>
        (_loop, _connection, Wait) = (loop, connection, wait);

    public WaitToken Wait { get; set; }

    /// <summary>Takes over the file, whatever the result.</summary>
    public static Refusal Start(EventLoop loop, FileToken file, Connection connection, WaitToken wait, out CancelWatch? watch)
    {
        var descriptor = new Descriptor(file.Value);
        watch = new CancelWatch(loop, connection, wait);
        SystemResult result = loop.Register(descriptor, PollEvents.Readable | PollEvents.OneShot, watch, out watch._registration);
        if (!result.Failed)
            return Refusal.None;
        loop.Closer.Close(descriptor, connection.Account);
        watch = null;
        return result.Error == SystemError.NotPermitted ? Refusal.NotPollable
            : result.Error == SystemError.BadDescriptor ? Refusal.BadDescriptor
            : Refusal.OutOfResources;
    }

    public void OnEvents(PollEvents events)
    {
        if ((events & PollEvents.Readable) != 0)
            _connection.CancelWait(Wait);
    }

    public void Close()
    {
        if (_registration.IsActive)
            _loop.Closer.Close(_loop.Forget(ref _registration), _connection.Account);
    }
}
