using Kdbus.Streams.Links;
using Kdbus.Streams.Queues;

namespace Kdbus.Streams.Ports;

/// <summary>Hands each sample of a publisher to its history and to all its subscribers. The lock of its port guards it.</summary>
internal sealed class Fanout(Arena arena, int historyLength)
{
    private readonly Queue<SampleRecord> _history = new(historyLength + 1);
    private StreamStatistics _statistics;

    public Arena Arena { get; private set; } = arena;

    public List<OutgoingLink> Links { get; } = [];

    /// <summary>Takes a buffer for a loan, if possible one that a subscriber has just finished with.</summary>
    public int TakeBuffer()
    {
        foreach (OutgoingLink link in Links)
            link.Queue.Collect();
        return Arena.TakeBuffer();
    }

    /// <summary>Returns a subscriber that holds the publisher back, or null if a sample can be published.</summary>
    public OutgoingLink? FindFullLink()
    {
        foreach (OutgoingLink link in Links)
        {
            if (link.Terms.Overflow != OverflowRule.HoldBack || !link.Queue.IsFull)
                continue;
            link.Queue.Collect();
            if (link.Queue is { IsFull: true, IsCorrupt: false })
                return link;
        }
        return null;
    }

    /// <summary>Publishes a buffer, and takes over the caller's use of it. Returns whether all queues are sound.</summary>
    public bool Publish(int buffer, int length)
    {
        _statistics.Published += new TrafficCounts(1, (ulong)length);
        var sample = new SampleRecord(_statistics.Published.Messages, buffer, length);
        bool areSound = true;
        foreach (OutgoingLink link in Links)
        {
            if (!link.Queue.Append(sample))
                _statistics.Lost++;
            areSound &= !link.Queue.IsCorrupt;
        }
        Interlocked.MemoryBarrier();
        foreach (OutgoingLink link in Links)
            link.WakeUps.WakePeer();

        _history.Enqueue(sample);
        if (_history.Count > historyLength)
            Arena.Buffers.Release(_history.Dequeue().Buffer);
        WriteStatistics();
        return areSound;
    }

    /// <summary>Adds a subscriber, with as much of the history as its queue takes.</summary>
    public void Add(OutgoingLink link)
    {
        Links.Add(link);
        if (link.Terms.WantsHistory == 0)
            return;
        foreach (SampleRecord sample in _history.Skip(_history.Count - link.Terms.Depth))
            link.Queue.Append(sample);
        Interlocked.MemoryBarrier();
        link.WakeUps.WakePeer();
    }

    public List<OutgoingLink> Remove(Predicate<OutgoingLink> isGone)
    {
        List<OutgoingLink> gone = Links.FindAll(isGone);
        Links.RemoveAll(isGone);
        gone.ForEach(link => link.Dispose());
        return gone;
    }

    /// <summary>Drops all links, and goes on in another arena.</summary>
    public void MoveTo(Arena next)
    {
        Remove(_ => true);
        for (int left = _history.Count; left > 0; left--)
        {
            SampleRecord sample = _history.Dequeue();
            _history.Enqueue(sample with { Buffer = next.CopyFrom(Arena, sample.Buffer, sample.Length) });
        }
        Arena.Dispose();
        Arena = next;
        WriteStatistics();
    }

    public void Close()
    {
        Remove(_ => true);
        Arena.Dispose();
    }

    private void WriteStatistics()
    {
        ref StreamStatistics shown = ref Arena.Statistics;
        (shown.Published, shown.Lost) = (_statistics.Published, _statistics.Lost);
    }
}
