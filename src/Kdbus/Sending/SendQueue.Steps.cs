using Kdbus.Envelopes;
using Kdbus.Events;
using Kdbus.Transport;

namespace Kdbus.Sending;

// Moves sends from one stage to the next. The caller holds the lock.
internal sealed partial class SendQueue
{
    private AwaitedPositions Step()
    {
        // Read the head before pumping, so that the completions of all submissions before that head are found.
        bool isClosed = _channel.IsClosed;
        uint head = _channel.Submissions.Head;
        _channel.Completions.Pump();
        uint completions = _channel.Completions.Head;
        while (_completions.TryDequeue(out (QueuedSend Send, Outcome Outcome) next))
            HandleCompletion(next.Send, next.Outcome);
        while (_inFlight.First?.Value is QueuedSend oldest && SubmissionQueue.HasPassed(head, oldest.Ticket.End))
            HandleNoCompletion(oldest);
        while (isClosed && _all.First?.Value is QueuedSend unfinished)
            Finish(unfinished, Outcome.Of(Refusal.Disconnected));

        // Submit before checking deadlines, so that even a send with a zero timeout is tried if nothing is in its way.
        bool isStopped = !TrySubmitAll();
        if (Deadline.HasPassed(_nextDeadline))
        {
            InterruptOverdue();
            isStopped = !TrySubmitAll();
        }

        _state = isStopped || _inFlight.Count > 0 ? QueueState.WaitingForBroker
            : _routes.HasQueued || _parkedCount > 0 ? QueueState.WaitingForPeers
            : _all.Count > 0 ? QueueState.Clear
            : QueueState.Empty;
        return new AwaitedPositions(isStopped ? head : null, _routes.HasQueued ? completions : null);
    }

    /// <summary>Submits every send that may go. Returns false if one is held back only until the broker catches up.</summary>
    private bool TrySubmitAll()
    {
        while (_routes.FindNext(_channel.Completions.Tags.FreeForWaits) is QueuedSend send)
        {
            if (_inFlight.Count >= _window || _inFlight.Last is { Value.BlocksLaterSends: true })
                return false;
            try
            {
                if (!TrySubmit(send))
                    return false;
            }
            catch (Exception failure)
            {
                // The send's memory or one of its handles has been disposed.
                Remove(send);
                Deliver(send, default, failure);
            }
        }
        return true;
    }

    private bool TrySubmit(QueuedSend send)
    {
        Outgoing outgoing = send.Outgoing.Value;
        bool mayUseLane = _inFlight.Count == 0 && _parkedCount == 0;
        if (mayUseLane && _attempts.TryFinishByLane(send.Envelope, outgoing, ref send.Progress, maySpin: false))
        {
            Finish(send, default);
            return true;
        }

        uint? epoch = _channel.Has(BrokerFeatures.OrderedSends) ? _epoch : null;
        Submitted submitted = _attempts.Submit(send.Envelope, outgoing, ref send.Progress, send, epoch);
        if (submitted.Refusal != Refusal.None)
            Finish(send, Outcome.Of(SendLimits.Find(send.Envelope, outgoing[send.Progress.Sent]).For(submitted.Refusal)));
        if (submitted.Count == 0)
            return submitted.Refusal != Refusal.None;

        LeaveStage(send);
        (send.Stage, send.Ticket, send.Epoch) = (SendStage.InFlight, submitted.Ticket, _epoch);
        send.Route.LongHeldTags += send.MayWait ? 1 : 0;
        _inFlight.AddLast(send.StageNode);
        return true;
    }

    private void HandleCompletion(QueuedSend send, in Outcome outcome)
    {
        if (send.Stage == SendStage.Done)
        {
            _channel.Completions.DiscardMessage(outcome);
            return;
        }
        if (outcome.Has(CompletionFlags.NewEpoch))
            (_epoch, _window) = (_epoch + 1, 1);
        if (outcome.Has(CompletionFlags.Interim))
        {
            Park(send, forRoom: outcome.Refusal == Refusal.WaitingForRoom);
            return;
        }

        LeaveStage(send);
        send.Route.LongHeldTags -= send.MayWait ? 1 : 0;
        if (send.IsGivenUp)
        {
            _channel.Completions.DiscardMessage(outcome);
            Remove(send);
        }
        else if (_attempts.IsFinal(send.Envelope, outcome, ref send.Progress))
        {
            Finish(send, outcome);
        }
        else
        {
            bool isBehind = outcome.Refusal is Refusal.BehindSendWaitingForTurn or Refusal.BehindSendWaitingForRoom;
            Enqueue(send);
            if (isBehind && _parkedCount > 0 && send.Stage == SendStage.Queued)
                PutBehind(send, forRoom: outcome.Refusal == Refusal.BehindSendWaitingForRoom);
        }
    }

    /// <summary>
    /// Handles a send that the broker has run without a completion. A synchronous call has then been delivered. Any other send is
    /// waiting, which an older broker does not report.
    /// </summary>
    private void HandleNoCompletion(QueuedSend send)
    {
        if (!send.Envelope.IsSynchronous)
        {
            Park(send, forRoom: send.Envelope.WaitsForRoom);
            return;
        }
        LeaveStage(send);
        send.Stage = SendStage.Delivered;
    }

    private void Enqueue(QueuedSend send)
    {
        if (send.IsInterrupted || send.Cancellation.IsCancellationRequested)
        {
            Finish(send, Outcome.Of(Refusal.Canceled));
        }
        else if (IsRefusedForRoom(send))
        {
            RefuseForRoom(send);
        }
        else
        {
            send.Stage = SendStage.Queued;
            _routes.Enqueue(send);
        }
    }

    private void Park(QueuedSend send, bool forRoom)
    {
        LeaveStage(send);
        send.Stage = SendStage.Parked;
        _parkedCount++;
        send.Route.Parked = send;
        if (forRoom)
            RefuseNonWaitingSends(send);
    }

    private void PutBehind(QueuedSend send, bool forRoom)
    {
        send.Route.IsBehindAnother = true;
        if (forRoom)
            RefuseNonWaitingSends(send);
    }

    /// <summary>
    /// Refuses the later sends of a route that do not wait for room. They may neither overtake the waiting send nor wait behind
    /// it.
    /// </summary>
    private void RefuseNonWaitingSends(QueuedSend waiting)
    {
        Route route = waiting.Route;
        route.WaitingForRoom = waiting.Sequence;
        for (LinkedListNode<QueuedSend>? node = route.First; node is not null && route.NonWaitingCount > 0;)
        {
            (QueuedSend later, node) = (node.Value, node.Next);
            if (IsRefusedForRoom(later))
                RefuseForRoom(later);
        }
    }

    private static bool IsRefusedForRoom(QueuedSend send) =>
        !send.Envelope.WaitsForRoom && send.Route.WaitingForRoom < send.Sequence;

    private void RefuseForRoom(QueuedSend send) =>
        Finish(send, Outcome.Of(send.Envelope.IsPacket ? Refusal.RecipientFull : Refusal.EarlierSendWaitsForRoom));

    private void LeaveStage(QueuedSend send)
    {
        switch (send.Stage)
        {
            case SendStage.Queued:
                _routes.Dequeue(send);
                break;
            case SendStage.InFlight:
                _inFlight.Remove(send.StageNode);
                if (send.Epoch == _epoch)
                    _window = Math.Min(_window + 1, MaxWindow);
                break;
            case SendStage.Parked:
                _parkedCount--;
                if (send.Route.Parked == send)
                    send.Route.Parked = null;
                _routes.UnblockRoutes();
                break;
        }
        send.Stage = SendStage.Done;
    }

    private void SetDeadline(QueuedSend send, ulong deadline)
    {
        send.Deadline = deadline;
        _nextDeadline = Math.Min(_nextDeadline, deadline);
    }

    private void InterruptOverdue()
    {
        ulong now = Clock.Monotonic;
        _nextDeadline = Clock.Never;
        for (LinkedListNode<QueuedSend>? node = _all.First; node is not null;)
        {
            (QueuedSend send, node) = (node.Value, node.Next);
            if (send.Deadline <= now)
                Interrupt(send);
            else
                SetDeadline(send, send.Deadline);
        }
    }

    /// <summary>
    /// Asks the broker to cancel a send. If the broker takes too long to answer, the sender gets a failure without it.
    /// </summary>
    private void Interrupt(QueuedSend send)
    {
        if (send.Stage == SendStage.Queued)
        {
            Finish(send, Outcome.Of(Refusal.Canceled));
            return;
        }
        if (!send.IsInterrupted)
            _channel.Submissions.Cancel(send.Ticket);
        send.IsInterrupted = true;
        if (send.BrokerTimeout.HasTimeLeft(out ulong until))
        {
            SetDeadline(send, until);
            return;
        }

        // The send keeps its stage, and so its place in the order, until the broker has answered.
        _channel.Submissions.Withdraw(send.Ticket);
        (send.IsGivenUp, send.Deadline) = (true, Clock.Never);
        Outcome outcome = Outcome.Of(Refusal.Canceled);
        _attempts.IsFinal(send.Envelope, outcome, ref send.Progress);
        Deliver(send, outcome);
    }

    private void Finish(QueuedSend send, in Outcome outcome)
    {
        Remove(send);
        if (!send.IsGivenUp)
            Deliver(send, outcome);
    }

    private void Remove(QueuedSend send)
    {
        LeaveStage(send);
        _all.Remove(send.AllNode);
        _routes.Leave(send.Route);
    }

    /// <summary>Gives the sender its result.</summary>
    private void Deliver(QueuedSend send, in Outcome outcome, Exception? failure = null)
    {
        send.Outgoing.Dispose();
        send.Outgoing = default;
        _hasThreadsToWake |= send.IsBlocking;
        if (outcome.Refusal != Refusal.None)
            failure = _attempts.Failure(send.Envelope, outcome, send.Progress, send.Cancellation);
        if (failure is null)
            send.Succeed(outcome);
        else
            send.Fail(failure);
    }
}
