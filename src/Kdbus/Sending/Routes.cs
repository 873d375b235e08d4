using System.Runtime.InteropServices;
using Kdbus.Envelopes;

namespace Kdbus.Sending;

/// <summary>
/// Identifies the sends that keep their order among themselves. Sends that can never wait share the default key.
/// </summary>
internal readonly record struct RouteKey(Destination To, bool IsReply = false, bool IsPacket = false)
{
    /// <summary>
    /// Returns the key of a send. All packets of a socket share one route, since only the bus knows who gets each.
    /// </summary>
    public static RouteKey Of(in Envelope envelope) =>
        envelope.IsPacket ? new RouteKey(default, IsPacket: true)
        : envelope.Header.IsBroadcast || (envelope.Header.IsReply && !envelope.WaitsForRoom) ? default
        : new RouteKey(new Destination(envelope.Header.Destination, envelope.Name), envelope.Header.IsReply);
}

/// <summary>The sends to one destination, which keep their order even when one of them has to wait for its receiver.</summary>
internal sealed class Route
{
    private readonly LinkedList<QueuedSend> _queued = [];

    public RouteKey Key { get; set; }

    /// <summary>How many sends it has, in any stage.</summary>
    public int Count { get; set; }

    /// <summary>How many of its sends have a tag that they may keep for a long time.</summary>
    public int LongHeldTags { get; set; }

    /// <summary>How many of its queued sends do not wait for room.</summary>
    public int NonWaitingCount { get; private set; }

    /// <summary>The send that waits in the broker, and holds up the others.</summary>
    public QueuedSend? Parked { get; set; }

    /// <summary>The sequence number of its send that waits for room, whether that is parked or behind a parked one.</summary>
    public long? WaitingForRoom { get; set; }

    /// <summary>Whether it is held up by a parked send of another route, which names the same receiver in another way.</summary>
    public bool IsBehindAnother { get; set; }

    public LinkedListNode<QueuedSend>? First => _queued.First;

    /// <summary>
    /// Inserts a send in sequence order. It is either the newest, or returns to near the front after an attempt.
    /// </summary>
    public void Enqueue(QueuedSend send)
    {
        LinkedListNode<QueuedSend>? later = _queued.Last?.Value.Sequence > send.Sequence ? _queued.First : null;
        while (later?.Value.Sequence < send.Sequence)
            later = later.Next;
        if (later is null)
            _queued.AddLast(send.StageNode);
        else
            _queued.AddBefore(later, send.StageNode);
        NonWaitingCount += send.Envelope.WaitsForRoom ? 0 : 1;
    }

    public void Remove(QueuedSend send)
    {
        _queued.Remove(send.StageNode);
        NonWaitingCount -= send.Envelope.WaitsForRoom ? 0 : 1;
    }
}

/// <summary>The routes that have sends, and the choice of the send that goes next.</summary>
internal sealed class Routes
{
    private const int MaxSpares = 16;

    private readonly Dictionary<RouteKey, Route> _byKey = [];
    private readonly HashSet<Route> _withQueued = [];
    private readonly Stack<Route> _spares = new();

    public bool HasQueued => _withQueued.Count > 0;

    public Route Join(in Envelope envelope)
    {
        RouteKey key = RouteKey.Of(envelope);
        ref Route? route = ref CollectionsMarshal.GetValueRefOrAddDefault(_byKey, key, out _);
        route ??= _spares.TryPop(out Route? spare) ? spare : new Route();
        (route.Key, route.Count) = (key, route.Count + 1);
        return route;
    }

    public void Leave(Route route)
    {
        if (--route.Count > 0)
            return;
        _byKey.Remove(route.Key);
        (route.IsBehindAnother, route.WaitingForRoom) = (false, null);
        if (_spares.Count < MaxSpares)
            _spares.Push(route);
    }

    public void Enqueue(QueuedSend send)
    {
        send.Route.Enqueue(send);
        _withQueued.Add(send.Route);
    }

    public void Dequeue(QueuedSend send)
    {
        send.Route.Remove(send);
        if (send.Route.First is null)
            _withQueued.Remove(send.Route);
    }

    /// <summary>
    /// Unblocks the routes that were behind another. Call this when a parked send stops waiting, since it may be the one that
    /// held them up.
    /// </summary>
    public void UnblockRoutes()
    {
        foreach (Route route in _byKey.Values)
        {
            if (route.Parked is null)
                route.WaitingForRoom = null;
            route.IsBehindAnother = false;
        }
    }

    /// <summary>
    /// Returns the oldest queued send that is not held up by a peer. A route may hold only twice as many tags as are still free,
    /// so that a hung receiver always leaves some for the others.
    /// </summary>
    public QueuedSend? FindNext(int freeTags)
    {
        QueuedSend? oldest = null;
        foreach (Route route in _withQueued)
        {
            QueuedSend first = route.First!.Value;
            bool isHeldUp = route.Parked?.Sequence < first.Sequence || route.IsBehindAnother
                || (first.MayWait && (freeTags <= 0 || route.LongHeldTags > 2 * freeTags));
            if (!isHeldUp && (oldest is null || first.Sequence < oldest.Sequence))
                oldest = first;
        }
        return oldest;
    }
}
