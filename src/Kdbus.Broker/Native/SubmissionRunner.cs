using Kdbus.Broker.Clients;
using Kdbus.Broker.Memory;
using Kdbus.Broker.Native.Streams;
using Kdbus.Broker.Processes;
using Kdbus.Core.Commands;
using Kdbus.Core.Metadata;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native;

/// <summary>Runs one client's submissions on its handle, and gives each batch one completion.</summary>
internal sealed class SubmissionRunner(
    CommandContext commands, ProcessInspector inspector, NativeClient client, NativeCaller caller) : IDisposable
{
    private const SubmissionFlags KnownFlags = SubmissionFlags.WriteBack | SubmissionFlags.Attached | SubmissionFlags.More
        | SubmissionFlags.Posted | SubmissionFlags.WaitForRoom | SubmissionFlags.LaneReply | SubmissionFlags.WaitForTurn
        | SubmissionFlags.Ordered | SubmissionFlags.RejectsCall | SubmissionFlags.RepeatsCookie | SubmissionFlags.ForOffer
        | SubmissionFlags.ForPeeked | SubmissionFlags.WantsArena;

    private readonly Dictionary<uint, Wait> _waits = [];
    private PoolMemory? _preparedPool;

    // The completion of the batch being run, as far as it is known.
    private Completion _batch;
    private bool _isSkippingBatch;

    // The outcome of a wait that ended before its command had returned.
    private Refusal _earlyOutcome;

    // See Submission.Epoch.
    private uint _epoch;

    public Handle? Handle { get; private set; }

    /// <summary>Runs one submission. Returns the payload bytes that it copied, as a measure of the work done.</summary>
    public int Run(in Submission submission)
    {
        bool isLast = (submission.Flags & SubmissionFlags.More) == 0;
        if (_isSkippingBatch)
        {
            _isSkippingBatch = !isLast;
            return 0;
        }
        if (FindFault(submission) is string fault)
        {
            client.Drop(fault);
            return 0;
        }
        if (submission.Operation == Operation.Cancel)
        {
            Handle?.CancelWait(new WaitToken(submission.Tag));
            return 0;
        }

        caller.Begin(submission);
        _batch.Tag = submission.Tag;
        Refusal? outdated = FindOutdated(submission);
        Request? request = submission.Operation == Operation.Command && outdated is null ? Execute(submission) : null;
        Refusal refusal = outdated ?? request?.Refusal ?? RunOther(submission);
        bool isWaiting = request is { Sent.IsWaiting: true };
        bool isHeldUp = caller.KeepsOrder && request is { Sent.WillBeRepeated: true };
        if (isWaiting && _earlyOutcome != Refusal.None)
            (isWaiting, refusal, _earlyOutcome) = (false, _earlyOutcome, Refusal.None);

        if (isWaiting)
            _waits.Add(submission.Tag, new Wait(_batch, caller.CancelWatch, isHeldUp));
        else
            caller.CancelWatch?.Close();
        caller.CancelWatch = null;
        if (isHeldUp)
            _batch.Flags |= BeginEpoch();
        if (isHeldUp && isWaiting)
            AnnounceWait(request!);

        if (!isWaiting && refusal == Refusal.None)
            _batch.Succeeded++;
        if (isWaiting || refusal != Refusal.None || isLast)
        {
            if (!isWaiting && (refusal != Refusal.None || (submission.Flags & SubmissionFlags.Posted) == 0))
                client.Outbox.Complete(_batch with { Refusal = refusal });
            (_batch, _isSkippingBatch) = (default, !isLast);
        }
        return submission.Command == Command.Send && request?.Envelope is Envelope sent
            ? Math.Max(sent.PayloadAreaLength, sent.ConvertedBytes)
            : 0;
    }

    public void EndWait(WaitToken token, Refusal outcome, QueuedMessage? reply)
    {
        if (!_waits.Remove((uint)token.Value, out Wait wait))
        {
            _earlyOutcome = outcome;
            return;
        }

        wait.Cancel?.Close();
        Completion completion = wait.Batch with { Refusal = outcome };

        // A call whose reply is refused fails while that reply is being routed.
        if (commands.Request.Envelope is { Excess.IsKnown: true, IsRequestedReply: true } refused
            && refused.Excess.Refusal == outcome && refused.Receiver == Handle!.Connection)
        {
            completion = completion.RefusedFor(refused.Excess);
            completion.Flags |= CompletionFlags.CallFailed;
        }
        if (wait.HoldsUpOthers)
            completion.Flags |= BeginEpoch();
        if (reply is not null)
        {
            MessageInfo info = Handle!.Inbox!.HandOver(reply, client.Outbox);
            (completion.Offset, completion.Size, completion.Succeeded) = (info.Offset, info.Size, completion.Succeeded + 1);
        }
        client.Outbox.Complete(completion, takesDescriptors: reply is not null);
    }

    public void Dispose()
    {
        Handle?.Close();
        _preparedPool?.Dispose();
    }

    /// <summary>Returns the refusal for a submission whose epoch or offer is no longer current, and otherwise null.</summary>
    private Refusal? FindOutdated(in Submission submission)
    {
        if (caller.KeepsOrder && submission.Epoch != _epoch)
            return Refusal.OldEpoch;
        if ((submission.Flags & SubmissionFlags.ForOffer) == 0)
            return null;
        client.CollectProgress();
        return Handle?.Inbox?.Oldest?.OfferPosition == submission.OfferPosition ? null : Refusal.QueueEmpty;
    }

    private CompletionFlags BeginEpoch()
    {
        _epoch++;
        return CompletionFlags.NewEpoch;
    }

    private void AnnounceWait(Request send) => client.Outbox.Complete(_batch with
    {
        Flags = _batch.Flags | CompletionFlags.Interim,
        Refusal = send.Sent.IsWaitingForTurn ? Refusal.WaitingForTurn : Refusal.WaitingForRoom,
    });

    private string? FindFault(in Submission submission)
    {
        bool isKnown = submission.Operation is >= Operation.Command and <= Operation.RefuseLaneReply;
        if (!(isKnown || ClientStreams.Takes(submission.Operation)) || (submission.Flags & ~KnownFlags) != 0)
            return "a submission has an unknown operation or flag";

        // Other operations may bring descriptors, and so need a completion of their own.
        bool isSend = (submission.Operation, submission.Command) == (Operation.Command, Command.Send);
        if (!isSend && (submission.Flags & (SubmissionFlags.More | SubmissionFlags.Posted | SubmissionFlags.Ordered)) != 0)
            return "it batched or posted something other than sends";
        if (submission.Operation == Operation.Cancel)
            return null;
        int pending = _waits.Count + client.Outbox.Count;
        if (pending > ChannelLayout.PendingOperations)
            return "it waits for too many operations at once";
        return pending > 0 && _waits.ContainsKey(submission.Tag) ? "a submission reuses the tag of one that is waiting" : null;
    }

    private Request Execute(in Submission submission)
    {
        Handle ??= Open();
        bool hadPool = Handle.Inbox is not null;
        Request request = Handle.Execute(submission.Command, submission.Address, caller);
        if (request.Refusal != Refusal.None && !request.Sent.IsWaiting)
            client.Socket.LogIfOverLimit(request.Refusal, Handle.Connection);
        if (!hadPool && Handle.Inbox is PoolInbox inbox)
        {
            client.Outbox.Give(((PoolMemory)inbox.Pool.Memory).TakeFile());
            if (Handle.Socket is not null)
                client.OnBecameAfBusSocket();
            else if (inbox.Pool.Signals is not null)
                client.OnGotSignalQueue(inbox.Pool.SignalQueueDepth);
        }

        (_batch.Offset, _batch.Size) = (request.Received.Offset, request.Received.Size);
        if (request.Excess.IsKnown)
            _batch = _batch.RefusedFor(request.Excess);
        if (request.Sent.UsedProcessMetadata)
            _batch.Flags |= CompletionFlags.AttestationUsed;
        if (request.ReplyNeedsProcessMetadata)
            _batch.Flags |= CompletionFlags.AttestReply;
        if (submission.Command == Command.Send && request.Envelope is { Receiver: Connection receiver })
            AfterUnicast(request, receiver);
        return request;
    }

    private void AfterUnicast(Request send, Connection receiver)
    {
        if (send.Sent.FailedItsCall)
            _batch.Flags |= CompletionFlags.CallFailed;

        // A replier that went by name may owe this connection a reply on a lane, and can only tell by its ID.
        if (send.Refusal == Refusal.NoOpenCall || caller.AnswersLaneCall)
            _batch.Offset = receiver.Id.Value;
        if (send.Refusal != Refusal.None || send.Sent.WillBeRepeated || send.Command.IsNegotiating)
            return;
        if (caller.RepeatsLaneCookie)
            client.Lanes.CloseLaneWith(receiver);
        else if (!send.Envelope!.Header.IsSignal && client.Lanes.AreAllowed)
            CountForLane(send.Envelope, receiver);
    }

    private void CountForLane(Envelope message, Connection receiver)
    {
        if (caller.WantsArena)
            client.Lanes.Offerer.CountLarge(Handle!.Bus!.Lanes, message, receiver);
        if (!message.Header.IsReply)
            client.Lanes.Offerer.CountSent(Handle!.Bus!.Lanes, message, receiver);
    }

    private Refusal RunOther(in Submission submission) => submission.Operation switch
    {
        Operation.PreparePool => PreparePool(),
        Operation.SwitchPool => SwitchPool(),
        _ => ClientStreams.Takes(submission.Operation) ? RunOnStream(submission) : RunOnLane(submission),
    };

    private Refusal RunOnStream(in Submission submission)
    {
        Refusal refusal = client.Streams.Run(submission, Handle, caller, out MessageInfo result);
        (_batch.Offset, _batch.Size) = (result.Offset, result.Size);
        return refusal;
    }

    private Refusal RunOnLane(in Submission submission)
    {
        Refusal refusal = client.Lanes.Run(submission.Operation, submission.Address, caller, out MessageInfo result);
        (_batch.Offset, _batch.Size) = (result.Offset, result.Size);
        return refusal;
    }

    /// <summary>
    /// Opens the handle. That waits for the first command, because a socket says nothing of capabilities: only an attested
    /// submission can show them.
    /// </summary>
    private Handle Open()
    {
        ClientSocket socket = client.Socket;
        if (socket.Endpoint is { IsCustom: false } endpoint && !endpoint.IsPrivileged(caller.Identity))
        {
            var snapshot = new MetadataSnapshot();
            caller.Describe(MetadataKinds.Capabilities, snapshot);
            caller.Identity = caller.Identity with { HasIpcOwner = inspector.HasIpcOwner(snapshot) };
        }
        return new Handle(commands, socket.Endpoint, caller.Identity, client);
    }

    private Refusal PreparePool()
    {
        if (Handle?.Inbox is not PoolInbox inbox)
            return Refusal.WrongHandleState;

        // Nobody is charged for a prepared pool, so they must not pile up.
        if (client.Outbox.Count > 0)
            return Refusal.PoolInUse;
        _preparedPool?.Dispose();
        if ((_preparedPool = PoolMemory.TryCreate(inbox.Pool.Size)) is null)
            return Refusal.OutOfResources;
        client.Outbox.Give(_preparedPool.TakeFile());
        return Refusal.None;
    }

    private Refusal SwitchPool()
    {
        using PoolMemory? prepared = _preparedPool;
        _preparedPool = null;
        if (prepared is null || Handle?.Inbox is not PoolInbox inbox)
            return Refusal.WrongHandleState;
        client.CollectProgress();
        if (!inbox.Pool.IsEmpty)
            return Refusal.PoolInUse;
        ((PoolMemory)inbox.Pool.Memory).ExchangeMemoryWith(prepared);
        _batch.Flags |= CompletionFlags.PoolSwitched;
        return Refusal.None;
    }

    private readonly record struct Wait(Completion Batch, CancelWatch? Cancel, bool HoldsUpOthers);
}
