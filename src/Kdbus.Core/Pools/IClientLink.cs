using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Pools;

/// <summary>
/// How Core tells a transport what happens to one connection. These are called in the middle of Core's work, so they may
/// hand over and release that connection's messages but must put off anything else, closing it above all.
/// </summary>
internal interface IClientLink
{
    /// <summary>How the bus is to treat a connection that is made on this link.</summary>
    ConnectionSemantics Semantics => ConnectionSemantics.Internal;

    /// <summary>Null unless its transport has lanes.</summary>
    ILaneReplies? LaneReplies => null;

    LaneUse MeasureLanes() => default;

    void OnQueued(QueuedMessage message);

    void OnDropped();

    /// <summary>A synchronous call is over. A reply comes charged but not queued, for the link to hand over or discard.</summary>
    void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply);

    /// <summary>A send that was waiting for room is worth repeating, if only to learn that it now fails.</summary>
    void OnRoomAvailable(WaitToken send)
    {
    }

    /// <summary>Somebody has begun to wait for room in this connection.</summary>
    void OnRoomWanted()
    {
    }

    void OnDisconnected();

    /// <summary>An AF_BUS socket will get nothing beyond what is queued.</summary>
    void OnInputEnded(Refusal reason)
    {
    }

    /// <summary>Reports what the client has received and freed without a command.</summary>
    void Collect()
    {
    }

    /// <summary>
    /// Called before a message leaves the queue at Core's wish. False means that the client got there first, and that the
    /// link has now handed the message over.
    /// </summary>
    bool TryWithdraw(QueuedMessage message);
}
