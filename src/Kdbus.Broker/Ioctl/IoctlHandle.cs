using Kdbus.Broker.Logging;
using Kdbus.Broker.Loop;
using Kdbus.Core.Accounting;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Broker.Ioctl;

/// <summary>One open node of a program that uses ioctls.</summary>
internal sealed class IoctlHandle : Flushable, IClientLink
{
    private readonly Supervisor _supervisor;
    private readonly Handle _handle;
    private readonly Identity _opener;
    private readonly UserLog _userLog;

    /// <summary>Makes a handle. The caller must have charged the account for it.</summary>
    public IoctlHandle(
        IoctlContext context, Supervisor supervisor, Endpoint? endpoint, Identity opener, Account account, PollState poll)
        : base(context.Loop)
    {
        (_supervisor, _userLog, _opener, Account, Poll) = (supervisor, context.UserLog, opener, account, poll);
        _handle = new Handle(context.Commands, endpoint, opener, this);
        Calls = new SyncCalls(Loop, context.Inspector, supervisor, this);
    }

    public ConnectionSemantics Semantics => ConnectionSemantics.Ioctl;

    public Account Account { get; }

    public PollState Poll { get; }

    public SyncCalls Calls { get; }

    /// <summary>The handle on which Core runs its commands.</summary>
    public Handle Core => _handle;

    public PoolInbox? Inbox => _handle.Inbox;

    public void Run(in TrappedCall call, IoctlCaller caller)
    {
        Poll.NoteUse(call.ThreadId, (int)call.Arguments[0]);
        caller.Handle = this;
        Request request = _handle.Execute((Command)call.Arguments[1], call.Arguments[2], caller);
        if (!request.Sent.IsWaiting)
            _userLog.LogIfOverLimit(request.Refusal, new ClientInfo(_opener, call.ThreadId, _handle.Connection));
        UpdatePollState();
        _supervisor.Handles.UpdatePollState();
        if (request.Sent.IsWaiting)
            Calls.Block(call, caller, request.Envelope.Header.Cookie);
        else
            _supervisor.Listener.Answer(call.Id, (int)request.Refusal.ToErrno());
    }

    /// <summary>Makes the handle unreadable to poll if there is nothing to receive.</summary>
    public void UpdatePollState()
    {
        if (Inbox is not ({ Oldest: not null } or { HasDropped: true }))
            Poll.ClearReadable();
    }

    public override void Flush()
    {
        IsFlushPending = false;
        _supervisor.Handles.UpdatePollState();
    }

    public void Close()
    {
        Calls.DiscardKept();
        _handle.Close();
        Account.RemoveHandle();
        Poll.Close();
    }

    public void OnQueued(QueuedMessage message) => Poll.SetReadable();

    public void OnDropped() => Poll.SetReadable();

    public void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply) => Calls.End(call, outcome, reply);

    public void OnDisconnected()
    {
        Calls.DiscardKept();
        Poll.HangUp();
    }

    public bool TryWithdraw(QueuedMessage message)
    {
        // Another handle's command may be what empties the queue, by taking over a name.
        if (!IsFlushPending)
            _supervisor.Handles.UpdatePollStateLater(this);
        FlushLater();
        return true;
    }
}
