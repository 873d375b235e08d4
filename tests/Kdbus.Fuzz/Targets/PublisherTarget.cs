using Kdbus.Streams.Queues;

namespace Kdbus.Fuzz;

/// <summary>
/// A publisher's reading of a queue. Whatever the subscriber writes, it keeps no more than its share of the buffers, and each
/// buffer comes back once. The first step's actor also picks the overflow rule.
/// </summary>
internal sealed class PublisherTarget : StreamQueueTarget
{
    private enum Verb : byte
    {
        Write = WriteVerb,
        Append,
        Collect,
    }

    public override IEnumerable<byte[]> Seeds()
    {
        Step append = new(0, (byte)Verb.Append, []), collect = new(0, (byte)Verb.Collect, []);
        return Enum.GetValues<OverflowRule>().SelectMany(rule => new[]
        {
            Step.Join([First(rule, depth: 1), append, Take(2 - Math.Min((ulong)rule, 1), 1), append, append, collect]),
            Step.Join([First(rule, depth: 4), .. Many(3, append), Take(4, 1, 2, 3, 4), .. Many(9, append), collect]),
            Step.Join([First(rule, depth: 3), append, Take(1, 1), collect, Take(2, 0, 2), collect, Take(2, 0, 0), append]),
        });

        Step First(OverflowRule rule, int depth) => append with { Actor = (byte)(((int)rule * MaxDepth) + depth - 1) };

        // The held stamps follow the head.
        static Step Take(ulong head, params ulong[] held) => Write(OffsetOf(nameof(LinkHeader.Head)), [head, .. held]);
    }

    protected override bool Play(Step[] steps, Mapping link, int depth)
    {
        var rule = (OverflowRule)(steps[0].Actor / MaxDepth % Enum.GetValues<OverflowRule>().Length);
        var buffers = new BufferTable();
        var writer = new QueueWriter(link, new QueueTerms(depth, rule, 0), buffers);
        ulong number = 0;
        foreach (Step step in steps)
        {
            switch ((Verb)(step.Verb % Enum.GetValues<Verb>().Length))
            {
                case Verb.Write:
                    Write(step, link);
                    break;
                case Verb.Append:
                    int loan = buffers.Take();
                    writer.Append(new SampleRecord(++number, loan, 1));
                    buffers.Release(loan);
                    break;
                case Verb.Collect:
                    writer.Collect();
                    break;
            }

            // The one beyond the share is the loan.
            Assert.InRange(buffers.Touched, 0, depth + StreamShape.HeldSamples + 1);
        }

        writer.ReleaseAll();
        int[] all = [.. Enumerable.Range(0, buffers.Touched + 1)];
        Assert.Equal(all, Array.ConvertAll(all, _ => buffers.Take()).Order());
        return number > 0 && !writer.IsCorrupt;
    }
}
