using Kdbus.Protocol.Native;

namespace Kdbus.Core;

/// <summary>A transport's name for a command that is waiting.</summary>
internal readonly record struct WaitToken(ulong Value);

/// <summary>
/// How Core tells a transport what happens to one connection. These are called in the middle of Core's work, so they may
/// hand over and release that connection's messages but must put off anything else, closing it above all.
/// </summary>
internal interface IClientLink
{
    PeerTransport Transport => PeerTransport.Broker;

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

    /// <summary>Takes over a master's socket, and serves who connects to it. Gives its path, or null if it is unfit.</summary>
    string? StartListening(FileToken socket, Endpoint endpoint) => throw new NotSupportedException();

    /// <summary>Null unless it has, or had, a lane with the replier, on which this call may still be open.</summary>
    WaitToken? FindWayForLaneReply(Connection replier, ulong cookie) => null;

    /// <summary>A reply that was meant for a lane call has gone to a newer call with that cookie, so one more may come.</summary>
    void DeferLaneReply(Connection replier, ulong cookie)
    {
    }

    /// <summary>Whether the reply that <see cref="DeferLaneReply"/> allowed has yet to come.</summary>
    bool IsLaneReplyDeferred(Connection replier, ulong cookie) => false;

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
