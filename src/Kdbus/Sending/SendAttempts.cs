using Kdbus.Envelopes;
using Kdbus.Events;
using Kdbus.Lanes;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// Makes one attempt at a send, and evaluates its outcome. The broker asks for some sends to be repeated, with an attestation or
/// once there is room. Nothing here waits.
/// </summary>
internal sealed class SendAttempts(Channel channel, LaneSet lanes)
{
    private readonly Submitter _submitter = new(channel);

    // A hint shared by all threads. While receivers want process metadata, it saves a first attempt that would be refused.
    private bool _attestationExpected;

    public SendProgress Begin(in Envelope envelope, in Outgoing outgoing) => new()
    {
        Total = outgoing.Count,
        Attest = _attestationExpected,
        Caller = envelope.Header.Destination,
        WantsArena = lanes.Sender.WantsArena(envelope, outgoing[0]),
    };

    public bool TryFinishByLane(in Envelope envelope, in Outgoing outgoing, ref SendProgress progress, bool maySpin)
    {
        while (progress.Sent == progress.DetourEnd && !progress.IsFinished)
            (progress.Sent, progress.DetourEnd) = lanes.Sender.TrySend(envelope, outgoing, progress.Sent, maySpin);
        return progress.IsFinished;
    }

    /// <summary>
    /// Submits the next messages of a send. Without a target they are posted. With an epoch they keep their order.
    /// </summary>
    public Submitted Submit(
        in Envelope envelope, in Outgoing outgoing, ref SendProgress progress, ICompletionTarget? target, uint? epoch = null)
    {
        // Replies are submitted one at a time, since each must claim its own lane call.
        if (progress.DetourEnd == progress.Sent)
            progress.DetourEnd = envelope.Header.IsReply ? progress.Sent + 1 : progress.Total;
        var submission = new Submission
        {
            Operation = Operation.Command,
            Command = Command.Send,
            Flags = target is null ? SubmissionFlags.Posted : FlagsFor(envelope, progress),
            ThreadId = progress.ThreadId,
            Epoch = epoch.GetValueOrDefault(),
        };
        if (epoch is not null)
            submission.Flags |= SubmissionFlags.Ordered;
        if (progress.WantsArena)
            submission.Flags |= SubmissionFlags.WantsArena;

        Submitted submitted =
            !envelope.Header.IsReply || !lanes.HasHadAny ? _submitter.TrySubmit(submission, envelope, outgoing, progress, target)
            : NeedsLookup(progress) ? SubmitLookup(submission, envelope, ref progress, target)
            : SubmitReply(submission, envelope, outgoing, ref progress, target);
        progress.Submitted = submitted.Count;
        return submitted;
    }

    /// <summary>
    /// Applies an outcome to the progress of a send. Returns true if the send is over, and false if it needs another attempt.
    /// </summary>
    public bool IsFinal(in Envelope envelope, in Outcome outcome, ref SendProgress progress)
    {
        if (progress.Lookup == CallerLookup.InFlight)
            return IsFinalLookup(outcome, ref progress);
        progress.Sent += outcome.Refusal == Refusal.None ? progress.Submitted : (int)outcome.Completion.Succeeded;
        if (progress.OwedReply != default)
            EndClaim(envelope, ref progress, mayTryAgain: !HasEndedItsCall(outcome) || WentToAnother(outcome, progress));

        switch (outcome.Refusal)
        {
            case Refusal.None:
                progress.Attest = _attestationExpected = outcome.Has(CompletionFlags.AttestationUsed);
                return progress.IsFinished;
            case Refusal.AttestationNeeded:
                progress.Attest = true;
                return false;
            case Refusal.TooManyCalls when envelope.WaitsForTurn && !progress.WaitsForTurnAsForRoom:
                progress.WaitsForTurnAsForRoom = true;
                return false;
            default:
                return !AsksForRepetition(outcome.Refusal);
        }
    }

    public Exception Failure(in Envelope envelope, in Outcome outcome, in SendProgress progress, CancellationToken cancellation)
    {
        bool isAboutReply = envelope.Header.IsCall && outcome.Has(CompletionFlags.CallFailed);
        string action = isAboutReply ? envelope.ReplyAction : envelope.Action;
        Exception failure = channel.Failure(action, outcome, cancellation, progress.Sent);
        if (failure is BusException refused)
        {
            refused.IsCallOver = outcome.Has(CompletionFlags.CallFailed)
                || outcome.Refusal is Refusal.NoOpenCall or Refusal.NoSuchConnection or Refusal.Disconnected;
        }
        return failure;
    }

    private static bool AsksForRepetition(Refusal refusal) =>
        refusal is Refusal.AttestationNeeded or Refusal.RoomAvailable or Refusal.OldEpoch
            or Refusal.BehindSendWaitingForTurn or Refusal.BehindSendWaitingForRoom;

    /// <summary>If the name has no owner, the reply itself is sent next, and fails for its own reason.</summary>
    private static bool IsFinalLookup(in Outcome outcome, ref SendProgress progress)
    {
        progress.Lookup = AsksForRepetition(outcome.Refusal) ? CallerLookup.NotAsked : CallerLookup.Answered;
        if (outcome.Refusal == Refusal.NoOpenCall)
            progress.Caller = new ConnectionId(outcome.Completion.Offset);
        return outcome.Refusal is Refusal.Canceled or Refusal.Disconnected;
    }

    private bool NeedsLookup(in SendProgress progress) =>
        progress.Caller == ConnectionId.None && progress.Lookup == CallerLookup.NotAsked
        && channel.Has(BrokerFeatures.RejectedCalls);

    /// <summary>
    /// Asks who owns the name that a reply goes to, since lane calls are known by their caller's ID. A rejection that names no
    /// call has no effect, and its completion gives that ID.
    /// </summary>
    private Submitted SubmitLookup(Submission submission, in Envelope reply, ref SendProgress progress, ICompletionTarget? target)
    {
        submission.Flags |= SubmissionFlags.RejectsCall;
        var question = new Envelope(new Destination(ConnectionId.None, reply.Name), default, 0, isSynchronous: false, default);
        Submitted submitted =
            _submitter.TrySubmit(submission, question, new Outgoing(default(Payload)), new() { DetourEnd = 1 }, target);
        if (submitted.Count > 0)
            progress.Lookup = CallerLookup.InFlight;
        return submitted;
    }

    private bool HasEndedItsCall(in Outcome reply) => channel.Has(BrokerFeatures.RejectedCalls)
        ? reply.Refusal is Refusal.None or Refusal.NoOpenCall || reply.Has(CompletionFlags.CallFailed)
        : reply.Refusal != Refusal.Canceled && !AsksForRepetition(reply.Refusal);

    /// <summary>Whether the name that a reply was addressed to has changed hands since it was looked up.</summary>
    private static bool WentToAnother(in Outcome reply, in SendProgress progress) =>
        reply.Completion.Offset != 0 && reply.Completion.Offset != progress.Caller.Value;

    private SubmissionFlags FlagsFor(in Envelope envelope, in SendProgress progress)
    {
        SubmissionFlags flags = SubmissionFlags.None;
        if (envelope.WaitsForRoom || progress.WaitsForTurnAsForRoom)
            flags |= SubmissionFlags.WaitForRoom;
        if (envelope.Rejection != Rejection.None && channel.Has(BrokerFeatures.RejectedCalls))
            flags |= SubmissionFlags.RejectsCall;
        if (!envelope.Header.IsCall || !channel.Has(BrokerFeatures.OrderedSends))
            return flags;

        if (envelope.WaitsForTurn)
            flags |= SubmissionFlags.WaitForTurn;
        if (lanes.Sender.HasOpenCall(envelope, progress.Total))
            flags |= SubmissionFlags.RepeatsCookie;
        return flags;
    }

    /// <summary>
    /// Claims the lane call and submits its reply under one lock. A new lane to the caller is then announced as ready either
    /// before the claim, which makes the claim fail, or after the reply. So the broker never checks the reply against the wrong
    /// lane.
    /// </summary>
    private Submitted SubmitReply(
        Submission submission, in Envelope envelope, in Outgoing outgoing, ref SendProgress progress, ICompletionTarget? target)
    {
        Submitted submitted = default;
        lock (lanes.Lock)
        {
            // A call that is past its deadline is over, and the reply may be for a newer one with its cookie.
            ulong cookie = envelope.Header.DeadlineOrReplyCookie;
            bool isOwed = lanes.Owed.TryClaimForBroker(progress.Caller, cookie, out OwedReply owed, out Lane? lane);
            progress.OwedReply = isOwed ? owed : default;
            if (isOwed && Deadline.HasPassed(owed.Deadline))
                EndClaim(envelope, ref progress, mayTryAgain: false);
            else if (isOwed)
                submission.Flags |= SubmissionFlags.LaneReply;
            try
            {
                submitted = _submitter.TrySubmit(submission, envelope, outgoing, progress, target);
            }
            finally
            {
                if (progress.OwedReply != default && (submitted.Count == 0 || target is null))
                    EndClaim(envelope, ref progress, mayTryAgain: submitted.Count == 0);
            }
            if (submitted.Count > 0 && target is null && lane is not null)
                lane.PostedReplyEnd = submitted.Ticket.End;
        }
        return submitted;
    }

    private void EndClaim(in Envelope envelope, ref SendProgress progress, bool mayTryAgain)
    {
        lock (lanes.Lock)
            lanes.Owed.EndClaim(progress.Caller, envelope.Header.DeadlineOrReplyCookie, progress.OwedReply, mayTryAgain);
        progress.OwedReply = default;
    }
}
