using System.Runtime.InteropServices;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>
/// Makes and ends links, and keeps their descriptors until each end fetches its own. The subscriber is charged for those.
/// </summary>
internal sealed class LinkTable(BusState bus)
{
    /// <summary>How many links wait for a subscriber that is not running. The samples of older ones count as lost.</summary>
    private const int MaxUnfetched = 4;

    private ulong _lastNumber;

    /// <summary>Gives a subscriber a seat, if the stream suits it. The caller has checked its right.</summary>
    public Verdict Seat(DataStream stream, StreamSubscription subscription)
    {
        (StreamShape shape, QueueTerms terms) = (stream.Shape, subscription.Terms);
        if (terms.Depth > shape.MaxDepth)
            return new Verdict(Refusal.QueueTooDeep, shape.MaxDepth);
        if (terms.Overflow == OverflowRule.HoldBack && !shape.Flags.HasFlag(StreamFlags.AllowsHoldBack))
            return Refusal.HoldBackNotAllowed;
        int free = shape.MaxSubscribers - stream.Links.Count();
        if (free == 0)
            return new Verdict(Refusal.StreamFull, shape.MaxSubscribers);

        // Another account gets at most half of the seats that others have left, so that it cannot lock them out.
        int held = stream.Links.Count(link => link.Subscription.Owner.Account == subscription.Owner.Account);
        if (held >= free && subscription.Owner.Account != stream.Owner.Account)
            return new Verdict(Refusal.SeatShareUsed, held);
        int seat = Array.IndexOf(stream.Seats, null);
        return Create(stream, subscription, seat, terms.Depth == 0 ? terms with { Depth = shape.MaxDepth } : terms);
    }

    /// <summary>Replaces a link after its stream has moved. The subscriber gets the history only once.</summary>
    public Verdict Renew(Link link)
    {
        Unseat(link);
        QueueTerms terms = link.IsServed ? link.Terms with { WantsHistory = 0 } : link.Terms;
        return Create(link.Stream, link.Subscription, link.Seat, terms);
    }

    /// <summary>Ends a link. Its subscriber can still fetch it, and read what was published on it.</summary>
    public void Unseat(Link link)
    {
        (link.Stream.Seats[link.Seat], link.Subscription.Live) = (null, null);
        if (link.Stream.Unfetched.Remove(link))
            Close(TakeFiles(link, link.Stream));
        link.Stream.Notify();
        link.Subscription.Notify();
    }

    /// <summary>Discards the oldest links that a subscriber has not fetched, and counts their samples as lost.</summary>
    public void Discard(StreamSubscription subscription, int keep = 0)
    {
        while (subscription.Unfetched.Count > keep)
        {
            Link link = subscription.Unfetched[0];
            subscription.Unfetched.RemoveAt(0);
            LinkHeader header = default;
            Span<byte> bytes = MemoryMarshal.AsBytes(new Span<LinkHeader>(ref header));
            if (bus.Resources.Host.TryReadMemfd(link.SubscriberFiles[0], 0, bytes))
                subscription.Lost += header.Tail + header.Skipped;
            Close(TakeFiles(link, subscription));
        }
    }

    /// <summary>Writes the state of a port, and returns the descriptors of its oldest unfetched link, if it has one.</summary>
    public static FileToken[] Fetch(Port port, ref StreamCommand state)
    {
        state = new StreamCommand { Port = port.Id };
        if (port is DataStream stream)
        {
            state.MustMove = stream.MustMove ? 1u : 0;
            foreach (Link served in stream.Links.Where(link => link.IsServed))
                state.Seats.Add(served.Seat);
        }
        else if (port is StreamSubscription subscription)
        {
            (state.LiveLink, state.RevokedLink) = (subscription.Live?.Number ?? 0, subscription.RevokedLink);
            state.Lost = subscription.Lost;
        }

        // The publisher is about to replace all its links.
        if (state.MustMove != 0 || port.Unfetched is not [Link link, ..])
            return [];
        port.Unfetched.RemoveAt(0);
        (state.Link, state.Seat, state.Terms, state.Shape) = (link.Number, link.Seat, link.Terms, link.Stream.Shape);
        state.PendingLinks = port.Unfetched.Count;
        if (port == link.Stream)
            link.IsServed = true;
        else
            state.Publisher = link.Publisher;
        return TakeFiles(link, port);
    }

    private static FileToken[] TakeFiles(Link link, Port end)
    {
        FileToken[] files;
        if (end == link.Stream)
            (files, link.PublisherFiles) = (link.PublisherFiles, []);
        else
            (files, link.SubscriberFiles) = (link.SubscriberFiles, []);
        link.Subscription.Owner.Account.LinkDescriptors.Remove(files.Length);
        return files;
    }

    /// <summary>Describes a publisher as a query about it would, and so without what it withholds.</summary>
    private static PublisherIdentity Describe(Connection publisher, Connection subscriber)
    {
        var items = new ItemBuffer();
        MetadataKinds kinds = (MetadataKinds.Credentials | MetadataKinds.ProcessIds) & publisher.Metadata.SendMask;
        if (publisher.Metadata.AtHello is MetadataSnapshot snapshot)
            MetadataWriter.Write(snapshot, kinds, subscriber.Metadata.View, items);
        var identity = new PublisherIdentity { Id = publisher.Id };
        foreach (Item item in new ItemReader(items.Written))
        {
            if (item.Type == ItemType.ProcessIds)
                identity = identity with { Process = item.As<ProcessIds>().ProcessId };
            else if (item.Type == ItemType.Credentials && item.As<Credentials>() is var ids)
                identity = identity with { HasCredentials = 1, User = ids.EffectiveUserId, Group = ids.EffectiveGroupId };
        }
        return identity;
    }

    private Verdict Create(DataStream stream, StreamSubscription subscription, int seat, QueueTerms terms)
    {
        Connection subscriber = subscription.Owner;
        Discard(subscription, keep: MaxUnfetched - 1);
        if (subscriber.Account.LinkDescriptors.IsOver(bus.Limits.LinkDescriptorsPerUser))
            return new Verdict(Refusal.HeldDescriptorsExceeded, bus.Limits.LinkDescriptorsPerUser);
        if (subscription.Client.CreateLinkFiles(terms, stream.Arena) is not var (ofPublisher, ofSubscriber))
            return Refusal.OutOfResources;
        subscriber.Account.LinkDescriptors.Add(ofPublisher.Length + ofSubscriber.Length);

        Link link = stream.Seats[seat] = subscription.Live = new Link(++_lastNumber, stream, subscription, seat, terms)
        {
            PublisherFiles = ofPublisher,
            SubscriberFiles = ofSubscriber,
            Publisher = Describe(stream.Owner, subscriber),
        };
        stream.Unfetched.Add(link);
        subscription.Unfetched.Add(link);
        stream.Notify();
        subscription.Notify();
        return default;
    }

    private void Close(FileToken[] files) => Array.ForEach(files, bus.Resources.Host.Close);
}
