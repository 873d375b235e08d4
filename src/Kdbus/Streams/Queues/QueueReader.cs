namespace Kdbus.Streams.Queues;

internal enum TakeOutcome
{
    Empty,
    Taken,

    /// <summary>The entry names bytes outside the arena's buffers, or the head has moved backwards.</summary>
    Corrupt,
}

/// <summary>
/// The subscriber's side of its queue. The publisher can write anything into the link, so each entry is copied and then checked.
/// A sample that this returns lies within one buffer of the arena.
/// </summary>
internal sealed class QueueReader(Mapping link, StreamShape shape, int depth)
{
    // Each further attempt means that the publisher has dropped a sample meanwhile, which it could do for ever.
    private const int MaxAttempts = 64;

    private readonly int _capacity = LinkHeader.CapacityFor(depth);
    private readonly int _bufferCount = shape.BufferCount;
    private ulong _next;
    private ulong _taken;
    private ulong _end = ulong.MaxValue;

    /// <summary>Whether <see cref="Finish"/> was called.</summary>
    public bool IsFinished => _end != ulong.MaxValue;

    /// <summary>Whether it is worth trying to take a sample. Any thread may ask.</summary>
    public bool HasSample
    {
        get
        {
            ulong head = Volatile.Read(ref Header.Head);
            return Volatile.Read(ref EntryAt(head).Stamp) > head;
        }
    }

    public int Count => (int)Math.Clamp((long)(Tail - Volatile.Read(ref Header.Head)), 0, depth);

    /// <summary>The samples that the publisher has dropped or left out.</summary>
    public ulong Lost => Volatile.Read(ref Header.Skipped) + (Volatile.Read(ref Header.Head) - _taken);

    /// <summary>The samples that are lost if no more are taken.</summary>
    public ulong NotTaken => Volatile.Read(ref Header.Skipped) + (Tail - _taken);

    private ulong Tail => Math.Min(Volatile.Read(ref Header.Tail), _end);

    private ref LinkHeader Header => ref link.At<LinkHeader>(0);

    /// <summary>Takes the oldest sample, whose buffer stays unchanged until that slot is released.</summary>
    public TakeOutcome TryTake(int slot, out SampleRecord sample)
    {
        ref LinkHeader header = ref Header;
        for (int attempt = 0; attempt < MaxAttempts; attempt++)
        {
            ulong head = Volatile.Read(ref header.Head);
            ref LinkEntry entry = ref EntryAt(head);
            if (head >= _end || Volatile.Read(ref entry.Stamp) <= head)
                break;

            // The entry is overwritten only after the head has passed it, so the copy is good if the head can still be moved.
            sample = new SampleRecord(
                Volatile.Read(ref entry.Number), Volatile.Read(ref entry.Buffer), Volatile.Read(ref entry.Length));
            Volatile.Write(ref header.Held[slot], head + 1);
            if (Interlocked.CompareExchange(ref header.Head, head + 1, head) != head)
            {
                Release(slot);
                continue;
            }
            if (head < _next || (uint)sample.Buffer >= (uint)_bufferCount || (uint)sample.Length > (uint)shape.MaxSampleSize)
                return TakeOutcome.Corrupt;
            (_next, _taken) = (head + 1, _taken + 1);
            return TakeOutcome.Taken;
        }
        sample = default;
        return TakeOutcome.Empty;
    }

    public void Release(int slot) => Volatile.Write(ref Header.Held[slot], 0);

    /// <summary>Ignores all that is queued from now on, since the link has ended.</summary>
    public void Finish()
    {
        if (!IsFinished)
            _end = Math.Min(Tail, Math.Min(Volatile.Read(ref Header.Head), long.MaxValue) + (ulong)_capacity);
    }

    private ref LinkEntry EntryAt(ulong position) => ref link.At<LinkEntry>(LinkHeader.EntryAt(position, _capacity));
}
