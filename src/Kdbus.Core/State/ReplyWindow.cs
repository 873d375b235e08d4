using Kdbus.Core.Collections;

namespace Kdbus.Core.State;

/// <summary>The right of one callee to answer one call. It lives until it is closed and the call has been read.</summary>
internal sealed class ReplyWindow : DeadlineEntry
{
    public ReplyWindow() => (CallerNode, CalleeNode) = (new(this), new(this));

    public Connection Caller { get; set; } = null!;

    public Connection Callee { get; set; } = null!;

    public ulong Cookie { get; set; }

    /// <summary>The command that waits for the reply; null for an asynchronous call.</summary>
    public WaitToken? Waiter { get; set; }

    public bool IsOpen { get; set; }

    /// <summary>Whether the call is still in the callee's queue.</summary>
    public bool IsUnread { get; set; }

    /// <summary>Whether the caller had a lane call with the same cookie open, which is then the older of the two.</summary>
    public bool FollowsLaneCall { get; set; }

    /// <summary>The next older open window with the same caller, callee and cookie.</summary>
    public ReplyWindow? Older { get; set; }

    public ReplyWindow? Newer { get; set; }

    public LinkedListNode<ReplyWindow> CallerNode { get; }

    public LinkedListNode<ReplyWindow> CalleeNode { get; }
}
