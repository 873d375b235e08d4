namespace Kdbus.Streams.Queues;

/// <summary>
/// The publisher's side of one subscriber's queue. The subscriber can write anything into the link, so this keeps its own copy of
/// the queue, and reads only the head and the held stamps. Whatever those say, the subscriber keeps at most its depth plus
/// <see cref="StreamShape.HeldSamples"/> buffers, and no method waits or retries.
/// </summary>
internal sealed class QueueWriter(Mapping link, QueueTerms terms, BufferTable buffers)
{
    private readonly int[] _queued = new int[LinkHeader.CapacityFor(terms.Depth)];

    // The samples before the head that the subscriber may still be reading.
    private readonly (ulong Stamp, int Buffer)[] _held = new (ulong, int)[StreamShape.HeldSamples];
    private int _heldCount;
    private ulong _head;
    private ulong _tail;
    private ulong _skipped;

    /// <summary>Whether the subscriber has moved the head in an impossible way. The queue is then useless.</summary>
    public bool IsCorrupt { get; private set; }

    /// <summary>Whether the queue was full when <see cref="Collect"/> last looked.</summary>
    public bool IsFull => _tail - _head >= (ulong)terms.Depth;

    /// <summary>
    /// Whether a publisher that found the queue full should look again. Any thread may ask. Another may have collected meanwhile,
    /// so the head alone does not tell.
    /// </summary>
    public bool MayHaveRoom => Volatile.Read(ref Header.Head) != Volatile.Read(ref _head) || !IsFull || IsCorrupt;

    private ref LinkHeader Header => ref link.At<LinkHeader>(0);

    /// <summary>Queues a sample, or applies the overflow rule. Returns false if that has cost the subscriber a sample.</summary>
    public bool Append(in SampleRecord sample)
    {
        if (IsFull)
            Collect();
        bool isFull = IsFull;
        if (IsCorrupt || (isFull && terms.Overflow != OverflowRule.DropOldest))
        {
            Volatile.Write(ref Header.Skipped, ++_skipped);
            return false;
        }

        buffers.Share(sample.Buffer);
        QueuedAt(_tail) = sample.Buffer;
        ref LinkEntry entry = ref link.At<LinkEntry>(LinkHeader.EntryAt(_tail, _queued.Length));
        (entry.Number, entry.Buffer, entry.Length) = (sample.Number, sample.Buffer, sample.Length);
        Volatile.Write(ref Header.Tail, ++_tail);
        Volatile.Write(ref entry.Stamp, _tail);
        return !isFull || !TryDropOldest();
    }

    /// <summary>Frees the buffers that the subscriber has taken and no longer holds.</summary>
    public void Collect()
    {
        if (IsCorrupt || (_head == _tail && _heldCount == 0))
            return;

        // The subscriber notes a stamp before it moves the head, so what it holds before this head is among these stamps.
        ref LinkHeader header = ref Header;
        ulong head = Volatile.Read(ref header.Head);
        Span<ulong> stamps = stackalloc ulong[StreamShape.HeldSamples];
        for (int i = 0; i < stamps.Length; i++)
            stamps[i] = Volatile.Read(ref header.Held[i]);
        if (head < _head || head > _tail)
        {
            IsCorrupt = true;
            return;
        }

        int heldBefore = _heldCount;
        _heldCount = 0;
        for (int i = 0; i < heldBefore; i++)
            KeepIfHeld(stamps, _held[i].Stamp, _held[i].Buffer);
        for (; _head < head; _head++)
            KeepIfHeld(stamps, _head + 1, QueuedAt(_head));
    }

    /// <summary>Frees all buffers of a subscriber that has gone.</summary>
    public void ReleaseAll()
    {
        while (_heldCount > 0)
            buffers.Release(_held[--_heldCount].Buffer);
        for (; _head < _tail; _head++)
            buffers.Release(QueuedAt(_head));
    }

    private ref int QueuedAt(ulong position) => ref _queued[(int)position & (_queued.Length - 1)];

    private void KeepIfHeld(ReadOnlySpan<ulong> stamps, ulong stamp, int buffer)
    {
        if (stamps.Contains(stamp))
            _held[_heldCount++] = (stamp, buffer);
        else
            buffers.Release(buffer);
    }

    /// <summary>Returns false if the subscriber has taken the oldest sample first.</summary>
    private bool TryDropOldest()
    {
        ulong oldest = _head;
        if (Interlocked.CompareExchange(ref Header.Head, oldest + 1, oldest) == oldest)
        {
            buffers.Release(QueuedAt(_head++));
            return true;
        }
        Collect();
        IsCorrupt |= _head == oldest;
        return false;
    }
}
