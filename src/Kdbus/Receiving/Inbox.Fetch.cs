using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Receiving;

// A message with descriptors can only be fetched by a RECV command. All receivers share that command, so that any of them can
// stop waiting without losing the message: it stays at the front of the queue until one of them takes it.
internal sealed partial class Inbox
{
    private volatile PendingOperation? _fetch;

    /// <summary>Says whether there is a fetched message, and gives its priority.</summary>
    public TakeResult FindFetched(out long priority)
    {
        Enter();
        TakeResult result = _fetch is null ? TakeResult.Empty
            : !_fetch.IsMet() ? TakeResult.Stalled
            : _fetch.Outcome.Refusal == Refusal.None ? TakeResult.Taken
            : TakeResult.Empty;
        priority = result == TakeResult.Taken ? HeaderOf(_fetch!.Outcome).Priority : 0;
        _lock.Exit();
        return result;
    }

    /// <summary>Takes or copies the fetched message, unless another thread has taken it.</summary>
    public Lease? TryChooseFetched(ReceiveMode mode)
    {
        Lease? lease = null;
        Enter();
        if (_fetch is not null && _fetch.IsMet() && _fetch.Outcome is { Refusal: Refusal.None, Completion: var slice })
        {
            lease = mode == ReceiveMode.Take
                ? TakeFetched(out _)
                : CopiedLeases.Of(_pool.Memory.Span((long)slice.Offset, (int)slice.Size), _connection);
        }
        _lock.Exit();
        return lease;
    }

    /// <summary>
    /// Starts a RECV for the offer at the head and no other, since only that one has been compared with the lanes.
    /// </summary>
    private void StartFetch()
    {
        var submission = new Submission { Operation = Operation.Command, Command = Command.Receive };
        if (_channel.Has(BrokerFeatures.NamedOffers))
            (submission.Flags, submission.OfferPosition) = (SubmissionFlags.ForOffer, _offerHead);
        var command = new ReceiveCommand { Header = { Size = (ulong)Unsafe.SizeOf<ReceiveCommand>() } };
        _fetch = _channel.Commands.StartShared(submission, MemoryMarshal.AsBytes([command]));
    }

    /// <summary>
    /// Ends a completed fetch and returns its message. That is null if the broker withdrew the message meanwhile.
    /// </summary>
    private Lease? TakeFetched(out Refusal refusal)
    {
        Outcome outcome = _fetch!.TakeOutcome();
        _fetch.Dispose();
        _fetch = null;
        refusal = outcome.Refusal == Refusal.QueueEmpty ? Refusal.None : outcome.Refusal;
        if (outcome.Refusal != Refusal.None)
            return null;
        Lease lease = Lend(outcome.Completion.Offset, outcome.Completion.Size, outcome.Has(CompletionFlags.AttestReply));
        lease.Handles = outcome.Handles;
        return lease;
    }
}
