using System.Runtime.CompilerServices;
using Kdbus.Memory;
using Kdbus.Sending;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// A call that took a lane. The bus knows nothing of it, so its deadline is kept here. Its reply comes by the lane or, if it
/// cannot or the lane has closed, is held by the broker for us to take.
/// <para>
/// To give a call up, we have the broker close the lane and refuse the reply from then on. So a reply is either found here
/// or reported to its sender, as on the bus.
/// </para>
/// </summary>
internal sealed class LaneCall(LaneSet set) : ILaneCondition
{
    private Lane _lane = null!;
    private Envelope _envelope;
    private Lease? _reply;
    private Refusal _replyRefusal;
    private Refusal _givenUp;

    public WakeReasons Reasons => ChannelLayout.WakeReasonOf(CompletionQueue.PostedTag);

    private Channel Channel => set.Channel;

    public void Begin(Lane lane, in Envelope envelope) =>
        (_lane, _envelope, _reply, _replyRefusal, _givenUp) = (lane, envelope, null, Refusal.None, Refusal.None);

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
        (ulong deadline, CancellationToken interruption) = (_envelope.CallDeadline, cancellation);
        while (true)
        {
            if (blocking)
                Channel.Threads.Wait(this, deadline, interruption);
            else
                await Channel.Tasks.WaitAsync(this, deadline, interruption).ConfigureAwait(false);

            if (_reply is null && _lane.HasHeldReplies && !Channel.IsClosed)
                await TakeHeldReplyAsync(blocking).ConfigureAwait(false);
            if (TryEnd(cancellation) is Message reply)
                return reply;
            if (interruption.IsCancellationRequested || Deadline.HasPassed(deadline))
            {
                await GiveUpAsync(interruption.IsCancellationRequested ? Refusal.Canceled : Refusal.TimedOut, blocking)
                    .ConfigureAwait(false);
                (deadline, interruption) = (Clock.Never, CancellationToken.None);
            }
        }
    }

    /// <summary>For a call without a deadline, in place of waiting. Null while the call is open.</summary>
    public Message? TryFinish()
    {
        if (_reply is null && _lane.HasHeldReplies && !Channel.IsClosed)
            Blocking.Finish(TakeHeldReplyAsync(blocking: true));
        return TryEnd(CancellationToken.None);
    }

    /// <summary>Null while the call is open. The caller holds the lock.</summary>
    private Refusal? FindOutcome()
    {
        // Read first, so that a reply that was sent before the peer went is found below.
        bool isPeerGone = _lane.IsPeerGone;
        while (_reply is null && _lane.Replies.FindFront())
        {
            ref readonly LaneRecord reply = ref _lane.Replies.Front;
            if (_lane.Calls.TryGetValue(reply.DeadlineOrReplyCookie, out LaneCall? call))
                call._reply ??= set.Leases.CopyOut(_lane, reply, _lane.Replies.FrontPayload);
            _lane.Replies.Consume();
        }
        return _reply is not null ? (_reply.Header.PayloadType == LaneLayout.DroppedCall ? Refusal.CalleeGone : Refusal.None)
            : _replyRefusal != Refusal.None ? _replyRefusal
            : Channel.IsClosed || Channel.EndReason != Refusal.None ? Refusal.Disconnected
            : _lane.IsBroken ? Refusal.CalleeGone
            : _lane.HasHeldReplies || _lane.RepliesBeingTaken > 0 ? null
            : _givenUp != Refusal.None ? _givenUp
            : isPeerGone ? Refusal.CalleeGone
            : null;
    }

    private Message? TryEnd(CancellationToken cancellation)
    {
        Refusal refusal;
        Lease? reply;
        string? action;
        lock (set.Lock)
        {
            if (FindOutcome() is not Refusal outcome)
                return null;

            (refusal, reply, action) = (outcome, _reply, outcome == Refusal.None ? null : _envelope.Action);
            _lane.Calls.Remove(_envelope.Header.Cookie);
            if (!_lane.IsOpen)
                set.RequestUpkeep();
            (_lane, _reply) = (null!, null);
            set.Sender.Recycle(this);
        }
        if (action is null)
            return new Message(reply!);

        reply?.Lender.Return(reply, reply.Version);
        throw Channel.SendFailure(action, refusal, sent: 0, cancellation);
    }

    private async ValueTask GiveUpAsync(Refusal reason, bool blocking)
    {
        var call = new AbandonedLaneCall((ulong)_lane.Index, _envelope.Header.Cookie);
        await Channel.Commands.RunAsync<AbandonedLaneCall>(new() { Operation = Operation.AbandonLaneCall }, call, blocking)
            .ConfigureAwait(false);
        lock (set.Lock)
            _givenUp = reason;
    }

    /// <summary>It may be the reply to another thread's call or to none, or the reason why a reply could not come.</summary>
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
            if (outcome.Refusal is not (Refusal.NoSuchLane or Refusal.Disconnected)
                && _lane.Calls.TryGetValue(unclaimed?.ReplyCookie ?? outcome.Completion.Offset, out LaneCall? call)
                && call._reply is null)
            {
                (call._reply, call._replyRefusal, unclaimed) = (unclaimed?.Lease, outcome.Refusal, null);
            }
        }
        unclaimed?.Dispose();
        Channel.Threads.WakeAll();
        Channel.Tasks.Execute();
    }
}
