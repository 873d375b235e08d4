using Kdbus.Core.Lanes;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Pools;

/// <summary>
/// How Core tells a transport what happens to one connection. The methods are called in the middle of Core's work. They may hand
/// over and release that connection's messages, but must defer anything else, above all closing the connection.
/// </summary>
internal interface IClientLink
{
    /// <summary>How the bus is to treat a connection that is made on this link.</summary>
    ConnectionSemantics Semantics => ConnectionSemantics.Internal;

    /// <summary>The depth that the client wants for a <see cref="SignalQueue"/>, or 0 for none. HELLO reads it once.</summary>
    uint SignalQueueDepth => 0;

    /// <summary>The connection's calls on lanes, or null if its transport has no lanes.</summary>
    ILaneReplies? LaneReplies => null;

    LaneUse MeasureLanes() => default;

    void OnQueued(QueuedMessage message);

    void OnDropped();

    /// <summary>
    /// Called when a synchronous call has ended. A reply is charged to the quota but not queued, and the link must hand it over
    /// or discard it.
    /// </summary>
    void OnCallEnded(WaitToken call, Refusal outcome, QueuedMessage? reply);

    /// <summary>Called when a send that waited for room should be repeated. The new attempt may still fail.</summary>
    void OnRoomAvailable(WaitToken send)
    {
    }

    /// <summary>Called when a sender begins to wait for room in this connection.</summary>
    void OnRoomWanted()
    {
    }

    void OnDisconnected();

    /// <summary>Called when the names of a connection that has ended have passed on, and with them its unread messages.</summary>
    void OnCleared()
    {
    }

    /// <summary>Called when an AF_BUS socket will get no packets beyond those already queued.</summary>
    void OnInputEnded(Refusal reason)
    {
    }

    /// <summary>Reports what the client has received and freed without a command.</summary>
    void CollectProgress()
    {
    }

    /// <summary>
    /// Takes a queued message back from the client, before Core removes it from the queue. Returns false if the client took it
    /// first, in which case the link has now handed it over.
    /// </summary>
    bool TryWithdraw(QueuedMessage message);

    /// <summary>Takes back the unread messages that were sent to a name on lanes. Returns them oldest first.</summary>
    IEnumerable<LaneMessage> WithdrawFromLanes(Name name) => [];
}
