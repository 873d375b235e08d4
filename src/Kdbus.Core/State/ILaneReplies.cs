namespace Kdbus.Core.State;

/// <summary>The calls that a connection has made on lanes. The bus has no window for them.</summary>
internal interface ILaneReplies
{
    /// <summary>The token under which to hand over the reply, or null if that call cannot be open on a lane.</summary>
    WaitToken? FindWayForReply(Connection replier, ulong cookie);

    /// <summary>Notes that a reply for a lane call went to a newer call with that cookie, so that one more may come.</summary>
    void DeferReply(Connection replier, ulong cookie);

    /// <summary>Whether the reply that <see cref="DeferReply"/> allowed has yet to come.</summary>
    bool IsReplyDeferred(Connection replier, ulong cookie);
}
