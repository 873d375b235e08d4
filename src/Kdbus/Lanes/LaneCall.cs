using System.Runtime.CompilerServices;
using Kdbus.Memory;
using Kdbus.Sending;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// A call that took a lane. The bus knows nothing of it, so its deadline is kept here. Its reply comes by the lane or, if it
/// cannot or the lane has closed, is held by the broker for us to take.
/// </summary>
internal sealed class LaneCall(LaneSet set) : ILaneCondition
{
    private Lane _lane = null!;
    private Envelope _envelope;
    private Lease? _reply;

    public WakeReasons Reasons => ChannelLayout.WakeReasonOf(CompletionQueue.PostedTag);

    private Channel Channel => set.Channel;

    public void Begin(Lane lane, in Envelope envelope) => (_lane, _envelope, _reply) = (lane, envelope, null);

    public int Arm(Span<FutexWaiter> waiters)
    {
        waiters[0] = _lane.Replies.Arm();
        return 1;
    }

    public bool IsMet()
    {
        lock (set.Lock)
            return FindOutcome() is not null || _lane.HasHeldReplies;
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Message> FinishAsync(bool blocking, CancellationToken cancellation)
    {
        ulong deadline = _envelope.CallDeadline;
        while (true)
        {
            if (blocking)
            {
                Channel.Threads.Wait(this, deadline, cancellation);
            }
            else if (!IsMet())
            {
                using CancellationTokenSource limit = Deadline.CancelAt(deadline, cancellation);
                await Channel.Tasks.WaitAsync(this, limit.Token).ConfigureAwait(false);
            }
            if (_reply is null && _lane.HasHeldReplies && !Channel.IsClosed)
                await TakeHeldReplyAsync(blocking).ConfigureAwait(false);
            if (TryEnd(deadline, cancellation) is Message reply)
                return reply;
        }
    }

    /// <summary>Null while the call is open. The caller holds the lock.</summary>
    private Refusal? FindOutcome()
    {
        // Read first, so that a reply that was sent before the peer went is found below.
        bool isPeerGone = _lane.IsPeerGone;
        while (_lane.Replies.TryPeek(out LaneRecord record))
        {
            if (_lane.Calls.TryGetValue(record.DeadlineOrReplyCookie, out LaneCall? call))
                call._reply ??= set.Leases.CopyOut(_lane, record, _lane.Replies.PayloadOf(record));
            _lane.Replies.Consume();
            if (call == this)
                break;
        }
        return _reply is not null ? Refusal.None
            : Channel.IsClosed || Channel.EndReason != Refusal.None ? Refusal.Disconnected
            : _lane.IsBroken || (isPeerGone && !_lane.HasHeldReplies && _lane.RepliesBeingTaken == 0) ? Refusal.CalleeGone
            : null;
    }

    private Message? TryEnd(ulong deadline, CancellationToken cancellation)
    {
        Refusal refusal;
        Lease? reply;
        string? action;
        lock (set.Lock)
        {
            Refusal? outcome = (_reply is null ? FindOutcome() : Refusal.None)
                ?? (cancellation.IsCancellationRequested ? Refusal.Canceled
                    : Deadline.HasPassed(deadline) ? Refusal.TimedOut
                    : null);
            if (outcome is null)
                return null;
            reply = _reply;
            refusal = reply?.Header.PayloadType == LaneLayout.DroppedCall ? Refusal.CalleeGone : outcome.Value;
            action = refusal == Refusal.None ? null : _envelope.Action;
            _lane.Calls.Remove(_envelope.Header.Cookie);
            if (!_lane.IsOpen)
                set.RequestUpkeep();
            (_lane, _reply) = (null!, null);
            set.Sender.Recycle(this);
        }

        if (action is null)
            return new Message(reply!);
        reply?.Lender.Return(reply, reply.Version);
        Exception failure = Channel.Failure(action, refusal);
        throw refusal == Refusal.Canceled ? new OperationCanceledException(failure.Message, failure, cancellation) : failure;
    }

    /// <summary>It may be the reply to another thread's call, or to none.</summary>
    private async ValueTask TakeHeldReplyAsync(bool blocking)
    {
        lock (set.Lock)
            _lane.RepliesBeingTaken++;
        var take = new Submission { Operation = Operation.TakeLaneReply, Address = (ulong)_lane.Index };
        Outcome outcome = await Channel.Commands.RunAsync<byte>(take, null, blocking).ConfigureAwait(false);
        Message? unclaimed = outcome.Refusal == Refusal.None ? set.Inbox.AdoptMessage(outcome) : null;
        lock (set.Lock)
        {
            _lane.RepliesBeingTaken--;
            if (unclaimed is Message reply && _lane.Calls.TryGetValue(reply.ReplyCookie, out LaneCall? call)
                && call._reply is null)
            {
                (call._reply, unclaimed) = (reply.Lease, null);
            }
        }
        unclaimed?.Dispose();
        Channel.Threads.WakeAll();
        Channel.Tasks.Execute();
    }
}
