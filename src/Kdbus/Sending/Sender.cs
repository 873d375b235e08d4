using System.Runtime.CompilerServices;
using Kdbus.Transport;

namespace Kdbus.Sending;

/// <summary>
/// Sends and waits for the verdict, repeating what the broker asks to have repeated: attested, or now that there is room.
/// The blocking form is written out because its payload is a span, which no async method can hold.
/// </summary>
internal sealed class Sender(Channel channel, BloomParameters bloom, Lanes.LaneSender lanes)
{
    private readonly Submitter _submitter = new(channel);
    private ulong _lastCookie;

    // Only a hint, shared by all threads: it saves the first, refused attempt while receivers want process metadata.
    private bool _attestationExpected;

    public Envelope Address(in Destination to, in SendOptions options, bool isSynchronous = false, int count = 1)
    {
        ulong cookie = options.Cookie != 0 ? options.Cookie : Interlocked.Add(ref _lastCookie, (ulong)count) - (ulong)count + 1;
        return new Envelope(to, options, cookie, isSynchronous, bloom);
    }

    /// <summary>Submits a message that nobody waits for. False if that cannot be done at once.</summary>
    public bool TryPost(in Envelope envelope, in Payload payload) =>
        TrySubmit(envelope, new Outgoing(payload), default, CompletionQueue.PostedTag).Count > 0;

    public Outcome Send(Envelope envelope, in Outgoing outgoing, CancellationToken cancellation)
    {
        var progress = new Progress { Total = outgoing.Count, Attest = _attestationExpected };
        if (TryFinishByLane(ref envelope, outgoing, ref progress, maySpin: true, cancellation))
            return default;
        using PendingOperation operation =
            TagsFor(envelope).TryRent() ?? Blocking.Result(AwaitTagAsync(envelope, progress, blocking: true, cancellation));
        while (true)
        {
            Submitted submitted = Submit(envelope, outgoing, operation, progress, cancellation);
            if (submitted.Count == 0)
            {
                channel.Threads.Wait(submitted.Space, Clock.Never, cancellation);
                continue;
            }
            Outcome outcome = Blocking.Result(operation.FinishAsync(blocking: true, cancellation));
            if (IsFinal(envelope, outcome, submitted.Count, ref progress, cancellation)
                || TryFinishByLane(ref envelope, outgoing, ref progress, maySpin: true, cancellation))
            {
                return outcome;
            }
        }
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Outcome> SendAsync(Envelope envelope, StoredOutgoing outgoing, CancellationToken cancellation)
    {
        using StoredOutgoing stored = outgoing;
        var progress = new Progress { Total = stored.Value.Count, Attest = _attestationExpected };
        if (TryFinishByLane(ref envelope, stored.Value, ref progress, maySpin: false, cancellation))
            return default;
        using PendingOperation operation = TagsFor(envelope).TryRent()
            ?? await AwaitTagAsync(envelope, progress, blocking: false, cancellation).ConfigureAwait(false);
        while (true)
        {
            Submitted submitted = Submit(envelope, stored.Value, operation, progress, cancellation);
            if (submitted.Count == 0)
            {
                await channel.Tasks.WaitAsync(submitted.Space, cancellation).ConfigureAwait(false);
                continue;
            }
            Outcome outcome = await operation.FinishAsync(blocking: false, cancellation).ConfigureAwait(false);
            if (IsFinal(envelope, outcome, submitted.Count, ref progress, cancellation)
                || TryFinishByLane(ref envelope, stored.Value, ref progress, maySpin: false, cancellation))
            {
                return outcome;
            }
        }
    }

    private bool TryFinishByLane(
        ref Envelope envelope, in Outgoing outgoing, ref Progress progress, bool maySpin, CancellationToken cancellation)
    {
        if (progress.Sent == progress.DetourEnd && !cancellation.IsCancellationRequested)
            (progress.Sent, progress.DetourEnd) = lanes.TrySend(ref envelope, outgoing, progress.Sent, maySpin);
        return progress.Sent == progress.Total;
    }

    private TagPool TagsFor(in Envelope envelope) =>
        envelope.IsSynchronous || envelope.WaitsForRoom ? channel.Completions.WaitingTags : channel.Completions.PromptTags;

    private async ValueTask<PendingOperation> AwaitTagAsync(
        Envelope envelope, Progress progress, bool blocking, CancellationToken cancellation)
    {
        using CancellationTokenSource limit = Deadline.CancelAt(envelope.CallDeadline, cancellation);
        try
        {
            return await TagsFor(envelope).RentAsync(blocking, limit.Token).ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            throw Failure(envelope, Refusal.Canceled, progress, cancellation);
        }
    }

    private Submitted Submit(
        in Envelope envelope, in Outgoing outgoing, PendingOperation operation, in Progress progress,
        CancellationToken cancellation)
    {
        if (cancellation.IsCancellationRequested)
            throw Failure(envelope, Refusal.Canceled, progress, cancellation);
        Submitted submitted = TrySubmit(envelope, outgoing.Before(progress.DetourEnd), progress, operation.Tag);
        return submitted.Refusal == Refusal.None ? submitted : throw Failure(envelope, submitted.Refusal, progress, cancellation);
    }

    private Submitted TrySubmit(in Envelope envelope, in Outgoing outgoing, in Progress progress, uint tag)
    {
        if (envelope.IsLaneReply)
            lanes.Settle(envelope);
        Submitted submitted = _submitter.TrySubmit(envelope, outgoing, progress.Sent, tag, progress.Attest);
        if (submitted.Count == 0)
            lanes.Restore(envelope);
        return submitted;
    }

    private bool IsFinal(
        in Envelope envelope, in Outcome outcome, int submitted, ref Progress progress, CancellationToken cancellation)
    {
        progress.Sent += outcome.Refusal == Refusal.None ? submitted : (int)outcome.Completion.Succeeded;
        switch (outcome.Refusal)
        {
            case Refusal.None:
                progress.Attest = _attestationExpected = (outcome.Completion.Flags & CompletionFlags.AttestationUsed) != 0;
                return progress.Sent == progress.Total;
            case Refusal.AttestationNeeded:
                progress.Attest = true;
                return false;
            case Refusal.RoomAvailable:
                return false;
            default:
                throw Failure(envelope, outcome.Refusal, progress, cancellation);
        }
    }

    private Exception Failure(in Envelope envelope, Refusal refusal, in Progress progress, CancellationToken cancellation)
    {
        if (refusal == Refusal.Canceled)
            lanes.Restore(envelope);
        if (refusal == Refusal.Canceled && !cancellation.IsCancellationRequested)
            refusal = Refusal.TimedOut;
        return channel.SendFailure(envelope.Action, refusal, progress.Sent, cancellation);
    }

    private struct Progress
    {
        public int Total;
        public int Sent;
        public int DetourEnd;
        public bool Attest;
    }
}
