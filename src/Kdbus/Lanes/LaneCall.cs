using System.Runtime.CompilerServices;
using Kdbus.Envelopes;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>
/// A call that was sent on a lane. The bus knows nothing of it, so its deadline is kept here. Its reply comes by the lane. If the
/// lane cannot carry the reply or has closed, the broker holds the reply until we fetch it.
/// <para>
/// As on the bus, the reply to a call that is given up is either received here, or its sender is told that it failed. See
/// <see cref="Abandonment"/>. If that takes too long, the caller does not wait for it, and a reply that still comes is counted as
/// dropped.
/// </para>
/// </summary>
internal sealed class LaneCall(LaneSet set) : IPeerCondition
{
    private Lane _lane = null!;
    private Envelope _envelope;
    private Lease? _laneReply;
    private Outcome? _heldReply;
    private Abandonment? _abandoning;
    private uint _detoursAtStart;

    // Whether the call has followed its name to another owner. The broker then tells us how it ends.
    private bool _hasMoved;

    public WakeReasons Reasons => IsUnsent ? WakeReasons.All : TagTable.ReceiversReason;

    /// <summary>Whether it depends on a request that waits for room in the submission ring.</summary>
    public bool IsUnsent => _lane.HeldReplies.IsUnsent || _abandoning is { IsUnsent: true };

    public Lane Lane => _lane;

    public ulong Deadline => _envelope.Deadline;

    public bool HasReply => _laneReply is not null || _heldReply is not null;

    /// <summary>Whether it is being given up, for which it reads the peer's memory even after the lane has closed.</summary>
    public bool IsBeingAbandoned => _abandoning is not null;

    /// <summary>The task that waits for it, while <see cref="AwaitedCalls"/> is in charge of it.</summary>
    public AwaitedCall? Awaiter { get; set; }

    private Channel Channel => set.Channel;

    public void Begin(Lane lane, in Envelope envelope, uint peerDetours) =>
        (_lane, _envelope, _detoursAtStart, _hasMoved) = (lane, envelope, peerDetours, false);

    /// <summary>Accepts the reply that came by the lane. The caller holds the lock.</summary>
    public void Accept(Lease reply)
    {
        _laneReply = reply;
        set.Awaited.OnAnswered(this);
    }

    /// <summary>
    /// Accepts an outcome that the broker held for this call, unless the call already has its answer. The caller holds the lock.
    /// </summary>
    public bool TryAccept(in Outcome held)
    {
        if (HasReply)
            return false;
        if (held.Refusal == Refusal.CallMoved)
            return _hasMoved = true;
        _heldReply = held;
        set.Awaited.OnAnswered(this);
        return true;
    }

    public int ArmForThread(Span<FutexWaiter> waiters)
    {
        waiters[0] = _lane.Replies.Arm();
        return 1;
    }

    public void ArmForTasks()
    {
        lock (set.Lock)
            _lane.Bell!.Request(_lane.Replies, forThread: false);
    }

    public bool IsMet()
    {
        lock (set.Lock)
            return FindOutcome() is not null;
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<Message> FinishAsync(bool blocking, CancellationToken cancellation)
    {
        await Channel.WaitAsync(this, blocking, _envelope.Deadline, cancellation).ConfigureAwait(false);
        return TryEnd(cancellation) ?? await GiveUpAsync(blocking, cancellation).ConfigureAwait(false);
    }

    /// <summary>
    /// Finishes the call without waiting, for a call that has no deadline. Returns null while the call is open.
    /// </summary>
    public Message? TryFinish() => TryEnd(CancellationToken.None);

    /// <summary>
    /// Looks for the reply, and returns how the call has ended, or null while it is open. The caller holds the lock.
    /// </summary>
    public Refusal? FindOutcome()
    {
        // Read these two first, so that a reply sent before the peer left or before the call was abandoned is found below.
        bool isPeerGone = _lane.IsPeerGone;
        bool isAbandoned = _abandoning?.IsSettled() ?? false;

        if (!HasReply)
            _lane.DispatchReplies();
        if (_laneReply is not null)
            return OutcomeOf(_laneReply.Header);

        bool hasAllHeld = _heldReply is not null || _lane.HeldReplies.TryTakeAll();
        return _heldReply is Outcome held ? (held.Refusal == Refusal.None ? OutcomeOf(set.Pool.HeaderOf(held)) : held.Refusal)
            : _lane.HasPeerLeftFirst && hasAllHeld && !_hasMoved ? Refusal.CalleeGone
            : Channel.IsCutOff ? Refusal.Disconnected
            : _lane.IsBroken ? Refusal.CalleeGone
            : !hasAllHeld ? null
            : isAbandoned && !_lane.Replies.IsUndecided ? Refusal.Canceled
            : isPeerGone && !_hasMoved ? Refusal.CalleeGone
            : null;
    }

    private static Refusal OutcomeOf(in MessageHeader reply) =>
        reply.PayloadType == LaneLayout.DroppedCall ? Refusal.CalleeGone : Refusal.None;

    private Message? TryEnd(CancellationToken cancellation)
    {
        Refusal refusal;
        Lease? laneReply;
        Outcome? heldReply;
        string? action;
        lock (set.Lock)
        {
            if (FindOutcome() is not Refusal outcome)
                return null;

            (refusal, laneReply, heldReply) = (outcome, _laneReply, _heldReply);
            action = outcome == Refusal.None ? null : _envelope.Action;
            _lane.Calls.Remove(_envelope.Header.Cookie);
            _lane.ReportOpenCalls(_lane.Calls.Count);
            if (!_lane.IsOpen)
                set.RequestMaintenance();
            _abandoning?.Dispose();
            (_lane, _laneReply, _heldReply, _abandoning) = (null!, null, null, null);
            set.Sender.Recycle(this);
        }
        Message reply = laneReply is not null ? new Message(laneReply)
            : heldReply is { Refusal: Refusal.None } held ? set.Pool.AdoptMessage(held)
            : default;
        if (action is null)
            return reply;

        reply.Dispose();
        throw Channel.Failure(action, refusal, cancellation);
    }

    private async ValueTask<Message> GiveUpAsync(bool blocking, CancellationToken cancellation)
    {
        // Decide the cause now. If the token is cancelled later, that must not turn a timeout into a cancellation.
        CancellationToken cause = cancellation.IsCancellationRequested ? cancellation : CancellationToken.None;
        Abandonment abandoning;
        lock (set.Lock)
            _abandoning = abandoning = Abandonment.Begin(Channel, _lane, _envelope.Header.Cookie, _detoursAtStart);
        for (var timeout = default(BrokerTimeout); timeout.HasTimeLeft(out ulong until);)
        {
            await Channel.WaitAsync(this, blocking, Math.Min(until, abandoning.NextCheck), default).ConfigureAwait(false);
            if (TryEnd(cause) is Message reply)
                return reply;
        }

        lock (set.Lock)
            abandoning.StopWaitingForCallee();
        Exception failure = Channel.Failure(_envelope.Action, Refusal.Canceled, cause);
        _ = EndInBackgroundAsync();
        throw failure;
    }

    /// <summary>
    /// Ends a call in the background after its caller has given up. The call stays open on the lane until the broker knows, so
    /// that its cookie is not used there again.
    /// </summary>
    private async Task EndInBackgroundAsync()
    {
        await Channel.Tasks.WaitAsync(this, CancellationToken.None).ConfigureAwait(false);
        try
        {
            if (TryEnd(CancellationToken.None) is Message reply)
                set.Pool.Discard(reply);
        }
        catch (Exception failure) when (failure is BusException or ObjectDisposedException)
        {
            // The caller has already been told that the call failed.
        }
    }
}
