using Kdbus.Streams.Queues;

namespace Kdbus.Fuzz;

/// <summary>
/// A subscriber's reading of a queue. Whatever the publisher writes, each sample lies in a buffer of the arena, and a link that
/// has ended runs dry. A step's number is the slot of the sample.
/// </summary>
internal sealed class SubscriberTarget : StreamQueueTarget
{
    private static readonly StreamShape Shape =
        new(MaxSampleSize: 100, MaxSubscribers: 1, MaxDepth, History: 0, StreamFlags.None);

    private enum Verb : byte
    {
        Write = WriteVerb,
        Take,
        Release,
        Finish,
    }

    public override IEnumerable<byte[]> Seeds()
    {
        // A depth of 3 gives four entries.
        Step start = new(2, (byte)Verb.Release, []), take = new(0, (byte)Verb.Take, []), finish = new(0, (byte)Verb.Finish, []);
        Step[][] scripts =
        [
            [start, .. Publish(0, 0, 0), take, take],
            [start, .. Publish(0, Shape.BufferCount - 1, Shape.MaxSampleSize), finish, .. Publish(1, 1, 1), take, take],
            [start, .. Enumerable.Range(0, 6).SelectMany(at => (Step[])[.. Publish(at, at, 8), take with { Number = (uint)at }])],
            [start, .. Publish(0, 0, 8), .. Publish(1, 1, 8), Write(OffsetOf(nameof(LinkHeader.Head)), 1), take, start],
        ];
        return scripts.Select(Step.Join);

        static Step[] Publish(int position, int buffer, int length) =>
        [
            Write(OffsetOf(nameof(LinkHeader.Tail)), (ulong)position + 1),
            Write(LinkHeader.EntryAt((ulong)position, 4), (ulong)position + 1, 7, (uint)buffer | ((ulong)length << 32)),
        ];
    }

    protected override bool Play(Step[] steps, Mapping link, int depth)
    {
        var reader = new QueueReader(link, Shape, depth);
        (int taken, int afterEnd) = (0, 0);
        foreach (Step step in steps)
        {
            int slot = (int)(step.Number % StreamShape.HeldSamples);
            switch ((Verb)(step.Verb % Enum.GetValues<Verb>().Length))
            {
                case Verb.Write:
                    Write(step, link);
                    break;
                case Verb.Take:
                    bool hasSample = reader.HasSample;
                    TakeOutcome outcome = reader.TryTake(slot, out SampleRecord sample);

                    // If these two disagreed, a waiting subscriber would spin, or sleep on a sample.
                    Assert.True(reader.IsFinished || hasSample == (outcome != TakeOutcome.Empty));
                    if (outcome == TakeOutcome.Corrupt)
                        return false;
                    if (outcome == TakeOutcome.Empty)
                        break;
                    Assert.InRange(sample.Length, 0, Shape.MaxSampleSize);
                    Assert.InRange(Shape.OffsetOf(sample.Buffer), Shape.OffsetOf(0), Shape.OffsetOf(Shape.BufferCount - 1));
                    taken++;
                    break;
                case Verb.Release:
                    reader.Release(slot);
                    break;
                case Verb.Finish:
                    reader.Finish();
                    break;
            }
            Assert.InRange(reader.Count, 0, depth);
        }

        reader.Finish();
        while (reader.TryTake(0, out _) == TakeOutcome.Taken)
            Assert.InRange(++afterEnd, 1, LinkHeader.CapacityFor(depth));
        return taken > 0;
    }
}
