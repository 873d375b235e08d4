using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.Notifications;
using Kdbus.Core.State;
using Kdbus.Core.Waits;

namespace Kdbus.Core.Replies;

/// <summary>
/// The calls of one bus that may still be answered. Every window closes exactly once, so every call has one outcome.
/// </summary>
internal sealed class ReplyTable(DeadlineHeap deadlines, WaitTable waits, Notifier notifier) : IDeadlineOwner
{
    private readonly Dictionary<Key, ReplyWindow> _newest = [];
    private readonly ObjectPool<ReplyWindow> _spares = new();

    public CallLimit Limit { get; } = new(waits);

    public ReplyWindow Open(Connection caller, Connection callee, in MessageHeader call, WaitToken? waiter)
    {
        ReplyWindow window = _spares.Rent();
        (window.Caller, window.Callee, window.Cookie, window.Deadline) =
            (caller, callee, call.Cookie, call.DeadlineOrReplyCookie);
        (window.Waiter, window.IsOpen, window.FollowsLaneCall) = (waiter, true, false);

        Index(window);
        if (waiter is null)
            caller.Calls.Made.AddLast(window.CallerNode);
        else
            caller.Calls.Made.AddFirst(window.CallerNode);
        caller.Calls.OpenCount++;
        Limit.Add(caller, callee);
        callee.Calls.Owed.AddLast(window.CalleeNode);
        deadlines.Add(window, this);
        return window;
    }

    /// <summary>Returns the newest open window with this caller, callee and cookie, or null if there is none.</summary>
    public ReplyWindow? Find(Connection caller, Connection callee, ulong cookie) =>
        _newest.GetValueOrDefault(new Key(caller.Id, callee.Id, cookie));

    /// <summary>Closes a window without notifying the caller.</summary>
    public void Close(ReplyWindow window)
    {
        Unindex(window);
        deadlines.Remove(window);
        window.Callee.Calls.Owed.Remove(window.CalleeNode);
        window.IsOpen = false;
        window.Caller.Calls.OpenCount--;
        if (window.IsUnread)
            Limit.WakeWaitingCalls(window.Caller);
        RetireIfDone(window);
    }

    /// <summary>Closes a window and tells the caller why.</summary>
    public void Fail(ReplyWindow window, CallFailure failure)
    {
        (Connection caller, ulong cookie, WaitToken? waiter) = (window.Caller, window.Cookie, window.Waiter);
        Close(window);
        if (waiter is WaitToken token)
            caller.Inbox.OnCallFailed(token, failure);
        else if (caller.IsConnected)
            notifier.CallFailed(caller, cookie, failure.Reason == Refusal.TimedOut ? ItemType.ReplyTimeout : ItemType.ReplyDead);
    }

    /// <summary>
    /// Tells a sender that a message which the bus had accepted will never be read. If it was a call that is still open, the call
    /// fails. Returns false if it was no call and its sender has no way to be told.
    /// </summary>
    public bool TryReportLoss(Connection sender, ulong cookie, ReplyWindow? call, CallFailure failure)
    {
        if (call is { IsOpen: true })
            Fail(call, failure);
        else if (call is null && sender.Semantics.IsToldOfLostMessages)
            sender.Inbox.OnCallFailed(new WaitToken(cookie), failure);
        return call is not null || sender.Semantics.IsToldOfLostMessages;
    }

    /// <summary>Notes that the call has left the callee's queue.</summary>
    public void MarkRead(ReplyWindow window)
    {
        window.IsUnread = false;
        RetireIfDone(window);
    }

    public void Reassign(ReplyWindow window, Connection callee)
    {
        if (window.IsOpen)
        {
            Unindex(window);
            window.Callee.Calls.Owed.Remove(window.CalleeNode);
            callee.Calls.Owed.AddLast(window.CalleeNode);
        }
        Limit.Remove(window.Caller, window.Callee);
        Limit.Add(window.Caller, callee);
        window.Callee = callee;
        if (window.IsOpen)
            Index(window);
    }

    /// <summary>Ends the synchronous call that a command is waiting on. False if there is none.</summary>
    public bool Cancel(Connection caller, WaitToken waiter)
    {
        foreach (ReplyWindow window in caller.Calls.Made)
        {
            // Synchronous calls come first in the list, so the search can stop at the first asynchronous one.
            if (window.Waiter is null)
                break;
            if (window.IsOpen && window.Waiter == waiter)
            {
                Fail(window, Refusal.Canceled);
                return true;
            }
        }
        return false;
    }

    public void FailCallsOf(Connection caller)
    {
        for (LinkedListNode<ReplyWindow>? node = caller.Calls.Made.First, next; node is not null; node = next)
        {
            next = node.Next;
            if (node.Value.IsOpen)
                Fail(node.Value, Refusal.Disconnected);
        }
    }

    public void FailCallsTo(Connection callee)
    {
        LinkedList<ReplyWindow> owed = callee.Calls.Owed;
        while (owed.Count > 0)
            Fail((callee.Semantics.EndsNewestFirst ? owed.Last : owed.First)!.Value, Refusal.CalleeGone);
    }

    void IDeadlineOwner.Expire(DeadlineEntry entry) => Fail((ReplyWindow)entry, Refusal.TimedOut);

    private static Key KeyOf(ReplyWindow window) => new(window.Caller.Id, window.Callee.Id, window.Cookie);

    private void Index(ReplyWindow window)
    {
        ref ReplyWindow? newest = ref CollectionsMarshal.GetValueRefOrAddDefault(_newest, KeyOf(window), out _);
        newest?.Newer = window;
        (window.Older, newest) = (newest, window);
    }

    private void Unindex(ReplyWindow window)
    {
        window.Older?.Newer = window.Newer;
        if (window.Newer is not null)
            window.Newer.Older = window.Older;
        else if (window.Older is not null)
            _newest[KeyOf(window)] = window.Older;
        else
            _newest.Remove(KeyOf(window));
        window.Older = window.Newer = null;
    }

    private void RetireIfDone(ReplyWindow window)
    {
        if (window.IsOpen || window.IsUnread)
            return;
        Connection caller = window.Caller;
        caller.Calls.Made.Remove(window.CallerNode);
        Limit.Remove(caller, window.Callee);
        window.Caller = window.Callee = null!;
        _spares.Return(window);
        Limit.WakeWaitingCalls(caller);
    }

    private readonly record struct Key(ConnectionId Caller, ConnectionId Callee, ulong Cookie)
    {
        // HashCode is seeded, so callers cannot choose cookies that collide.
        public override int GetHashCode() =>
            HashCode.Combine((uint)Caller.Value, (uint)Callee.Value, (uint)Cookie, (uint)(Cookie >> 32));
    }
}
