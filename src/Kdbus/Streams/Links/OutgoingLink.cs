using Kdbus.Streams.Queues;
using Kdbus.Transport;

namespace Kdbus.Streams.Links;

/// <summary>A publisher's end of the link to one subscriber.</summary>
internal sealed class OutgoingLink : IDisposable
{
    private readonly SharedRange _link;

    private OutgoingLink(in StreamCommand fetched, SharedRange link, LinkWakeUps wakeUps, BufferTable buffers)
    {
        (Number, Seat, Terms, _link, WakeUps) = (fetched.Link, fetched.Seat, fetched.Terms, link, wakeUps);
        Queue = new QueueWriter(link.Memory, Terms, buffers);
    }

    public ulong Number { get; }

    public int Seat { get; }

    public QueueTerms Terms { get; }

    public QueueWriter Queue { get; }

    public LinkWakeUps WakeUps { get; }

    /// <summary>Takes over the descriptors of a fetched link. Returns null if some are missing or cannot be used.</summary>
    public static OutgoingLink? TryOpen(Channel channel, in StreamCommand fetched, SafeFileHandle[] files, BufferTable buffers)
    {
        SharedRange? link = null;
        try
        {
            if (files.Length == (fetched.Terms.Overflow == OverflowRule.HoldBack ? 3 : 2))
            {
                using SafeFileHandle memfd = files[0];
                long size = LinkHeader.SizeFor(fetched.Terms.Depth);
                link = SharedRange.Map(memfd.AsDescriptor(), size, Protection.ReadWrite, "map a subscriber's queue");
                var wakeUps = new LinkWakeUps(channel, link.Memory, isPublisher: true, files[1], files.ElementAtOrDefault(2));
                return new OutgoingLink(fetched, link, wakeUps, buffers);
            }
        }
        catch (BusException)
        {
            link?.Release();
        }
        files.DisposeAll();
        return null;
    }

    public void Dispose()
    {
        Queue.ReleaseAll();
        WakeUps.Dispose();
        _link.Release();
    }
}
