using Kdbus.Streams.Queues;
using Kdbus.Transport;

namespace Kdbus.Streams.Links;

/// <summary>A subscriber's end of a link, with the arena that its samples lie in. Each held sample keeps both mapped.</summary>
internal sealed class IncomingLink : IDisposable
{
    private readonly SharedRange _link;
    private readonly SharedRange _arena;
    private readonly StreamShape _shape;

    private IncomingLink(in StreamCommand fetched, SharedRange link, SharedRange arena, LinkWakeUps wakeUps)
    {
        (Number, Terms, Publisher, _shape) = (fetched.Link, fetched.Terms, fetched.Publisher, fetched.Shape);
        (_link, _arena, WakeUps) = (link, arena, wakeUps);
        Queue = new QueueReader(link.Memory, _shape, Terms.Depth);
    }

    public ulong Number { get; }

    public QueueTerms Terms { get; }

    public PublisherIdentity Publisher { get; }

    public QueueReader Queue { get; }

    public LinkWakeUps WakeUps { get; }

    internal Mapping LinkMemory => _link.Memory;

    internal Mapping ArenaMemory => _arena.Memory;

    /// <summary>Takes over the descriptors of a fetched link.</summary>
    public static IncomingLink Open(Channel channel, in StreamCommand fetched, SafeFileHandle[] files, string action)
    {
        SharedRange? link = null, arena = null;
        try
        {
            if (files.Length != (fetched.Terms.Overflow == OverflowRule.HoldBack ? 4 : 3))
                throw new BusException(action, Errno.EMFILE, "this process has too many open files");
            using SafeFileHandle linkFile = files[0], arenaFile = files[2];
            link = SharedRange.Map(
                linkFile.AsDescriptor(), LinkHeader.SizeFor(fetched.Terms.Depth), Protection.ReadWrite, action);
            arena = SharedRange.Map(arenaFile.AsDescriptor(), fetched.Shape.ArenaSize, Protection.Read, action);
            var wakeUps = new LinkWakeUps(channel, link.Memory, isPublisher: false, files.ElementAtOrDefault(3), files[1]);
            return new IncomingLink(fetched, link, arena, wakeUps);
        }
        catch (BusException)
        {
            link?.Release();
            arena?.Release();
            files.DisposeAll();
            throw;
        }
    }

    /// <summary>Takes the oldest sample into a slot, which must be released if one was taken.</summary>
    public TakeOutcome TryTake(int slot, out ulong number, out Mapping payload)
    {
        TakeOutcome outcome = Queue.TryTake(slot, out SampleRecord sample);
        (number, payload) = (sample.Number, default);
        if (outcome != TakeOutcome.Taken)
            return outcome;
        payload = _arena.Memory.Slice(_shape.OffsetOf(sample.Buffer), sample.Length);
        _link.Share();
        _arena.Share();
        if (Terms.Overflow == OverflowRule.HoldBack)
            WakeUps.WakePeer();
        return outcome;
    }

    public void Release(int slot)
    {
        Queue.Release(slot);
        ReleaseMemory();
    }

    public void Dispose()
    {
        WakeUps.Dispose();
        ReleaseMemory();
    }

    private void ReleaseMemory()
    {
        _link.Release();
        _arena.Release();
    }
}
