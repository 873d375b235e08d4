namespace Kdbus.Core.State;

/// <summary>The calls that a connection has made on lanes. The bus has no window for them.</summary>
internal interface ILaneReplies
{
    /// <summary>Returns the token under which to hand over a reply, or null if that call cannot be open on a lane.</summary>
    WaitToken? FindReplyToken(Connection replier, ulong cookie);

    /// <summary>
    /// Records that the reply to a lane call was given to a newer call with the same cookie, so one more reply may come.
    /// </summary>
    void DeferReply(Connection replier, ulong cookie);

    /// <summary>Whether the reply that <see cref="DeferReply"/> allowed has yet to come.</summary>
    bool IsReplyDeferred(Connection replier, ulong cookie);
}
