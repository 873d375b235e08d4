using System.Runtime.CompilerServices;

namespace Kdbus.Transport;

/// <summary>What an operation came to, with the descriptors that it brought.</summary>
internal readonly record struct Outcome(Completion Completion, SafeFileHandle[]? Handles = null)
{
    public Refusal Refusal => Completion.Refusal;

    public static Outcome Of(Refusal refusal) => new(new Completion { Refusal = refusal });
}

/// <summary>A tag, lent to one caller who submits with it and takes each outcome in turn. Disposing gives it back.</summary>
internal sealed class PendingOperation(Channel channel, TagPool pool, uint tag) : IWakeCondition, IDisposable
{
    private Outcome _outcome;
    private volatile bool _isComplete;

    public uint Tag => tag;

    public WakeReasons Reasons { get; } = ChannelLayout.WakeReasonOf(tag);

    public bool IsMet()
    {
        channel.Completions.Pump();
        return _isComplete;
    }

    public void Complete(in Outcome outcome)
    {
        _outcome = outcome;
        _isComplete = true;
    }

    /// <summary>
    /// Waits for the outcome of what was submitted. Cancelling only asks the broker to end it: the outcome may still be a
    /// success, and is never lost.
    /// </summary>
    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Outcome> FinishAsync(bool blocking, CancellationToken cancellation)
    {
        await channel.WaitAsync(this, blocking, cancellation).ConfigureAwait(false);
        if (!_isComplete && !channel.IsClosed)
        {
            var cancel = new Submission { Operation = Operation.Cancel, Tag = tag };
            await channel.Submissions.SubmitAsync(cancel, blocking).ConfigureAwait(false);
            await channel.WaitAsync(this, blocking, CancellationToken.None).ConfigureAwait(false);
        }
        if (!IsMet())
            return Outcome.Of(Refusal.Disconnected);

        Outcome outcome = _outcome;
        _outcome = default;
        _isComplete = false;
        return outcome;
    }

    public void Dispose() => pool.Return(this);
}
