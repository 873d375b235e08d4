using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Notifications;
using Kdbus.Core.Policy;
using Kdbus.Core.Resources;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>
/// The data streams of a bus and their subscriptions. A stream has the syntax of a well-known name, and policy treats it as one:
/// whoever may own the name may publish, and whoever may talk to it may subscribe. The name registry is not involved. The bus
/// never sees a sample, so it checks each right again whenever that may have changed.
/// </summary>
internal sealed class StreamTable(BusState bus, AccessPolicy access, Notifier notifier) : IAccessListener
{
    private readonly Utf8Table<DataStream> _streams = new();
    private readonly Utf8Table<List<StreamSubscription>> _subscriptions = new();
    private readonly Dictionary<Connection, Dictionary<PortId, Port>> _portsOf = [];
    private readonly LinkTable _links = new(bus);
    private readonly ArenaReaders _readers = new(access);
    private ulong _lastPort;

    public IEnumerable<DataStream> Streams => _streams.Values;

    public Port? Find(Connection owner, PortId id) => _portsOf.GetValueOrDefault(owner)?.GetValueOrDefault(id);

    /// <summary>
    /// Opens a stream, and takes over its arena if that succeeds. The caller has checked the shape and the arena.
    /// </summary>
    public Verdict Open(
        Connection owner, IStreamClient client, ReadOnlySpan<byte> name, StreamShape shape, FileToken arena, out PortId id)
    {
        id = default;
        (Account account, Limits limits) = (owner.Account, bus.Limits);
        if (!NameSyntax.IsWellKnownName(name))
            return Refusal.BadName;
        if (!access.MayOwn(owner, null, name))
            return Deny(owner, Refusal.MayNotPublish);
        if (_streams.TryGet(name, out _))
            return Refusal.StreamExists;
        if (!account.Streams.HasRoomFor(1, limits.StreamsPerUser))
            return new Verdict(Refusal.TooManyStreams, limits.StreamsPerUser);
        if (!account.StreamBytes.HasRoomFor(shape.ArenaSize, limits.StreamBytesPerUser))
            return new Verdict(Refusal.StreamMemoryFull, limits.StreamBytesPerUser);

        var stream = new DataStream(id = new PortId(++_lastPort), owner, client, [.. name], shape) { Arena = arena };
        account.Streams.Add(1);
        account.StreamBytes.Add(shape.ArenaSize);
        Add(stream);
        _streams.Add(stream.Name, stream);
        notifier.StreamChanged(ItemType.StreamOpen, owner, name);
        if (_subscriptions.TryGet(name, out List<StreamSubscription>? waiting))
        {
            foreach (StreamSubscription subscription in waiting.ToArray())
                EndIfRefused(subscription, Join(stream, subscription));
        }
        return default;
    }

    /// <summary>
    /// Subscribes to a name. If it has no publisher yet, what depends on the publisher is checked when one comes.
    /// </summary>
    public Verdict Subscribe(Connection owner, IStreamClient client, ReadOnlySpan<byte> name, QueueTerms terms, out PortId id)
    {
        id = default;
        if (!NameSyntax.IsWellKnownName(name))
            return Refusal.BadName;
        if (!terms.IsValid)
            return Refusal.BadStreamOptions;
        if (!AccessPolicy.MayTalkBy(owner, name))
            return Deny(owner, Refusal.MayNotSubscribe);
        if (!owner.Account.StreamSubscriptions.HasRoomFor(1, bus.Limits.SubscriptionsPerUser))
            return new Verdict(Refusal.TooManySubscriptions, bus.Limits.SubscriptionsPerUser);

        var subscription = new StreamSubscription(new PortId(++_lastPort), owner, client, [.. name], terms);
        if (_streams.TryGet(name, out DataStream? stream) && Join(stream, subscription) is { Refusal: not Refusal.None } refused)
            return refused;
        owner.Account.StreamSubscriptions.Add(1);
        Add(subscription);
        if (!_subscriptions.TryGet(name, out List<StreamSubscription>? all))
            _subscriptions.Add(subscription.Name, all = []);
        all.Add(subscription);
        id = subscription.Id;
        return default;
    }

    /// <summary>Takes over a stream's new arena, and gives each subscriber a link to it.</summary>
    public void Move(DataStream stream, FileToken arena)
    {
        ReleaseArena(stream);
        stream.Arena = arena;
        foreach (Link link in stream.Links.ToArray())
        {
            _readers.Add(stream, link.Subscription.Owner);
            EndIfRefused(link.Subscription, _links.Renew(link));
        }
    }

    /// <summary>Ends the subscription of a link, unless that link has ended already.</summary>
    public void Evict(DataStream stream, ulong link)
    {
        if (stream.Links.FirstOrDefault(seated => seated.Number == link) is Link found)
            End(found.Subscription, Refusal.Evicted);
    }

    public void Close(Port port)
    {
        if (port is DataStream stream)
        {
            End(stream, Refusal.Disconnected);
            port.Owner.Account.Streams.Remove(1);
        }
        else
        {
            End((StreamSubscription)port, Refusal.Disconnected);
            port.Owner.Account.StreamSubscriptions.Remove(1);
        }
        if (_portsOf[port.Owner].Remove(port.Id) && _portsOf[port.Owner].Count == 0)
            _portsOf.Remove(port.Owner);
    }

    public void OnAccessChanged(Connection? peer)
    {
        if (peer is not null)
        {
            ReviewPortsOf(peer);
            _readers.Review(peer);
        }
        else if (_portsOf.Count > 0)
        {
            _portsOf.Keys.ToList().ForEach(ReviewPortsOf);
        }
    }

    public void OnEndpointRemoved(PolicyTable? endpoint)
    {
        foreach (DataStream stream in Streams)
            ArenaReaders.OnEndpointRemoved(stream, endpoint);
    }

    private static Refusal Deny(Connection peer, Refusal refusal)
    {
        peer.CountDenial();
        return refusal;
    }

    private void Add(Port port)
    {
        if (!_portsOf.TryGetValue(port.Owner, out Dictionary<PortId, Port>? ports))
            _portsOf.Add(port.Owner, ports = []);
        ports.Add(port.Id, port);
    }

    private Verdict Join(DataStream stream, StreamSubscription subscription)
    {
        if (!access.MaySubscribe(subscription.Owner, stream.Owner, stream.Name))
            return Deny(subscription.Owner, Refusal.MayNotSubscribe);
        Verdict verdict = _links.Seat(stream, subscription);
        if (verdict.Refusal == Refusal.None)
            _readers.Add(stream, subscription.Owner);
        return verdict;
    }

    private void ReviewPortsOf(Connection peer)
    {
        if (!_portsOf.TryGetValue(peer, out Dictionary<PortId, Port>? ports))
            return;
        foreach (Port port in ports.Values.ToArray())
        {
            if (!peer.IsConnected)
                Close(port);
            else if (port is DataStream { HasEnded: false } stream)
                Review(stream);
            else if (port is StreamSubscription { HasEnded: false } subscription)
                Review(subscription);
        }
    }

    private void Review(DataStream stream)
    {
        if (!access.MayOwn(stream.Owner, null, stream.Name))
        {
            End(stream, Refusal.MayNotPublish);
            return;
        }
        foreach (Link link in stream.Links.ToArray())
            Review(link.Subscription);
        _readers.Review(stream);
    }

    private void Review(StreamSubscription subscription)
    {
        bool isAllowed = subscription.Live is Link link
            ? access.MaySubscribe(subscription.Owner, link.Stream.Owner, subscription.Name)
            : AccessPolicy.MayTalkBy(subscription.Owner, subscription.Name);
        if (!isAllowed)
            End(subscription, Refusal.MayNotSubscribe);
    }

    private void EndIfRefused(StreamSubscription subscription, Verdict verdict)
    {
        if (verdict.Refusal != Refusal.None)
            End(subscription, verdict);
    }

    private void End(StreamSubscription subscription, Verdict reason)
    {
        if (subscription.HasEnded)
            return;
        subscription.End = reason;
        if (subscription.Live is Link link)
            _links.Unseat(link);
        _links.Discard(subscription);
        if (_subscriptions.TryGet(subscription.Name, out List<StreamSubscription>? all) && all.Remove(subscription) && all is [])
            _subscriptions.Remove(subscription.Name);
        subscription.Notify();
    }

    private void End(DataStream stream, Refusal reason)
    {
        if (stream.HasEnded)
            return;
        stream.End = reason;
        foreach (Link link in stream.Links.ToArray())
        {
            _links.Unseat(link);
            if (reason != Refusal.MayNotPublish)
                continue;

            // It can go on writing its links, and nobody can tell what it had published until now.
            link.Subscription.RevokedLink = link.Number;
            _links.Discard(link.Subscription);
        }
        ReleaseArena(stream);
        stream.Owner.Account.StreamBytes.Remove(stream.Shape.ArenaSize);
        _streams.Remove(stream.Name);
        notifier.StreamChanged(ItemType.StreamClose, stream.Owner, stream.Name);
        stream.Notify();
    }

    private void ReleaseArena(DataStream stream)
    {
        _readers.Forget(stream);
        bus.Resources.Host.ClosePassed(stream.Arena, stream.Owner.Account);
    }
}
