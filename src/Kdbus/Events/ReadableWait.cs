namespace Kdbus.Events;

/// <summary>Awaits a socket that has no channel yet.</summary>
internal sealed class ReadableWait : IEventTarget
{
    private readonly TaskCompletionSource<bool> _isReadable = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Waits until the socket is readable. Returns false if the deadline passed first.</summary>
    public static async ValueTask<bool> RunAsync(Descriptor socket, ulong deadline, CancellationToken cancellation)
    {
        var wait = new ReadableWait();
        EventLoop loop = EventLoop.Shared;
        EventWatch watch = loop.NewWatch(wait);
        watch.Hold(wait);
        loop.Add(watch, socket, PollEvents.Readable | PollEvents.OneShot);
        try
        {
            loop.SetAlarm(watch, deadline);
            return await wait._isReadable.Task.WaitAsync(cancellation).ConfigureAwait(false);
        }
        finally
        {
            loop.Remove(watch, socket);
        }
    }

    public void OnEvents(PollEvents events) => _isReadable.TrySetResult(true);

    public void OnAlarm() => _isReadable.TrySetResult(false);
}
