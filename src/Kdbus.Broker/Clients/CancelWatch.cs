using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Broker.Clients;

/// <summary>Cancels a waiting SEND when the descriptor that it named becomes readable.</summary>
internal sealed class CancelWatch : IEventSource
{
    private readonly Handle _handle;
    private readonly Account _account;
    private readonly EventLoop _loop;
    private Registration _registration;

    private CancelWatch(EventLoop loop, Handle handle, WaitToken wait) =>
        (_loop, _handle, _account, Wait) = (loop, handle, handle.Connection!.Account, wait);

    public WaitToken Wait { get; set; }

    /// <summary>Starts to watch a file. It takes over the file even if that fails.</summary>
    public static Refusal Start(EventLoop loop, FileToken file, Handle handle, WaitToken wait, out CancelWatch? watch)
    {
        var descriptor = new Descriptor(file.Value);
        watch = new CancelWatch(loop, handle, wait);
        SystemResult result = loop.Register(descriptor, PollEvents.Readable | PollEvents.OneShot, watch, out watch._registration);
        if (!result.Failed)
            return Refusal.None;
        loop.Closer.Close(descriptor, watch._account);
        watch = null;
        return result.Error == SystemError.NotPermitted ? Refusal.NotPollable
            : result.Error == SystemError.BadDescriptor ? Refusal.BadDescriptor
            : Refusal.OutOfResources;
    }

    public void OnEvents(PollEvents events)
    {
        if ((events & PollEvents.Readable) != 0)
            _handle.CancelWait(Wait);
    }

    public void Close()
    {
        if (_registration.IsActive)
            _loop.Closer.Close(_loop.Forget(ref _registration), _account);
    }
}
