using Kdbus.Core.Resources;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>The queue between one arena of a stream and one subscriber, as the bus knows it.</summary>
internal sealed class Link(ulong number, DataStream stream, StreamSubscription subscription, int seat, QueueTerms terms)
{
    public ulong Number => number;

    public DataStream Stream => stream;

    public StreamSubscription Subscription => subscription;

    public int Seat => seat;

    /// <summary>The subscriber's terms, with its depth filled in.</summary>
    public QueueTerms Terms => terms;

    /// <summary>The publisher's descriptors, until it has fetched them.</summary>
    public required FileToken[] PublisherFiles { get; set; }

    /// <summary>The subscriber's descriptors, until it has fetched them.</summary>
    public required FileToken[] SubscriberFiles { get; set; }

    public bool IsServed { get; set; }

    public required PublisherIdentity Publisher { get; init; }
}
