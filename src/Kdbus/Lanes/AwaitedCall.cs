using System.Threading.Tasks.Sources;
using Kdbus.Polling;

namespace Kdbus.Lanes;

/// <summary>The source of the task of one awaited call on a lane. It is reused once its result has been taken.</summary>
internal sealed class AwaitedCall(AwaitedCalls owner) : IValueTaskSource<Message>, IReadyTask
{
    private ManualResetValueTaskSourceCore<Message> _source;
    private CancellationTokenRegistration _registration;
    private Message _reply;
    private Exception? _failure;

    public LaneCall Call { get; set; } = null!;

    public CancellationToken Cancellation { get; set; }

    /// <summary>The next in a list of calls that are to be ended, or of spare ones.</summary>
    public AwaitedCall? Next { get; set; }

    public ValueTask<Message> Start()
    {
        _registration = Cancellation.UnsafeRegister(static calls => ((AwaitedCalls)calls!).OnCancelled(), owner);
        return new ValueTask<Message>(this, _source.Version);
    }

    /// <summary>Ends the call. One without an outcome is given up, which may take a while. The caller holds no lock.</summary>
    public void End(ReadyTasks ready)
    {
        try
        {
            if (Call.TryFinish() is not Message reply)
            {
                _ = FinishSlowlyAsync();
                return;
            }
            _reply = reply;
        }
        catch (Exception failure) when (failure is BusException or ObjectDisposedException)
        {
            _failure = failure;
        }
        ready.Add(this);
    }

    public void Complete(bool inline)
    {
        _source.RunContinuationsAsynchronously = !inline;
        if (_failure is null)
            _source.SetResult(_reply);
        else
            _source.SetException(_failure);
    }

    public ValueTaskSourceStatus GetStatus(short token) => _source.GetStatus(token);

    public void OnCompleted(Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags) =>
        _source.OnCompleted(continuation, state, token, flags);

    public Message GetResult(short token)
    {
        // A task that is misused, by asking for its result twice or too early, must not be reused.
        if (_source.GetStatus(token) == ValueTaskSourceStatus.Pending)
            throw new InvalidOperationException("The call has not ended. Await it, or use AsTask.");
        try
        {
            return _source.GetResult(token);
        }
        finally
        {
            _registration.Unregister();
            _source.Reset();
            (Call, Cancellation, _registration, _reply, _failure) = (null!, default, default, default, null);
            owner.Recycle(this);
        }
    }

    private async Task FinishSlowlyAsync()
    {
        try
        {
            _reply = await Call.FinishAsync(blocking: false, Cancellation).ConfigureAwait(false);
        }
        catch (Exception failure)
        {
            _failure = failure;
        }
        Complete(inline: false);
    }
}
