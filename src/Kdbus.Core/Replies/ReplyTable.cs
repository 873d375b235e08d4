using System.Runtime.InteropServices;

namespace Kdbus.Core;

/// <summary>
/// The calls of one bus that may still be answered. Every window closes exactly once, so every call has one outcome.
/// </summary>
internal sealed class ReplyTable(Bus bus)
{
    private readonly Dictionary<Key, ReplyWindow> _newest = [];
    private readonly Recycler<ReplyWindow> _spares = new();

    public CallLimit Limit { get; } = new(bus);

    public ReplyWindow Open(Connection caller, Connection callee, in MessageHeader call, WaitToken? waiter)
    {
        ReplyWindow window = _spares.Rent();
        (window.Caller, window.Callee, window.Cookie, window.Deadline) =
            (caller, callee, call.Cookie, call.DeadlineOrReplyCookie);
        (window.Waiter, window.IsOpen, window.FollowsLaneCall) = (waiter, true, false);

        Index(window);
        if (waiter is null)
            caller.Calls.AddLast(window.CallerNode);
        else
            caller.Calls.AddFirst(window.CallerNode);
        caller.OpenCallCount++;
        Limit.Add(caller, callee);
        callee.RepliesOwed.AddLast(window.CalleeNode);
        bus.Domain.Deadlines.Add(window);
        return window;
    }

    /// <summary>The newest open window with that cookie.</summary>
    public ReplyWindow? Find(Connection caller, Connection callee, ulong cookie) =>
        _newest.GetValueOrDefault(new Key(caller.Id, callee.Id, cookie));

    /// <summary>Closes a window without a word to the caller.</summary>
    public void Close(ReplyWindow window)
    {
        Unindex(window);
        bus.Domain.Deadlines.Remove(window);
        window.Callee.RepliesOwed.Remove(window.CalleeNode);
        window.IsOpen = false;
        window.Caller.OpenCallCount--;
        if (window.IsUnread)
            Limit.WakeWaitingCalls(window.Caller);
        RetireIfDone(window);
    }

    /// <summary>Closes a window and tells the caller why.</summary>
    public void Fail(ReplyWindow window, Refusal reason)
    {
        (Connection caller, ulong cookie, WaitToken? waiter) = (window.Caller, window.Cookie, window.Waiter);
        Close(window);
        if (waiter is WaitToken token)
            caller.Inbox.OnCallFailed(token, reason);
        else if (caller.IsConnected)
            bus.Notifier.CallFailed(caller, cookie, reason == Refusal.TimedOut ? ItemType.ReplyTimeout : ItemType.ReplyDead);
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
            window.Callee.RepliesOwed.Remove(window.CalleeNode);
            callee.RepliesOwed.AddLast(window.CalleeNode);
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
        foreach (ReplyWindow window in caller.Calls)
        {
            // Those with a waiter come first in the list, so that this need not look at the others.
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
        if (caller.CallCount == 0)
            return;
        for (LinkedListNode<ReplyWindow>? node = caller.Calls.First, next; node is not null; node = next)
        {
            next = node.Next;
            if (node.Value.IsOpen)
                Fail(node.Value, Refusal.Disconnected);
        }
    }

    public void FailCallsTo(Connection callee)
    {
        // In kdbus the oldest call fails first, in D-Bus the newest.
        while (callee.OwesReplies)
            Fail((callee.IsSocketPeer ? callee.RepliesOwed.Last : callee.RepliesOwed.First)!.Value, Refusal.CalleeGone);
    }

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
        caller.Calls.Remove(window.CallerNode);
        Limit.Remove(caller, window.Callee);
        window.Caller = window.Callee = null!;
        _spares.Return(window);
        Limit.WakeWaitingCalls(caller);
    }

    private readonly record struct Key(ConnectionId Caller, ConnectionId Callee, ulong Cookie)
    {
        // Seeded, since callers choose their cookies.
        public override int GetHashCode() =>
            HashCode.Combine((uint)Caller.Value, (uint)Callee.Value, (uint)Cookie, (uint)(Cookie >> 32));
    }
}
