namespace Kdbus.Lanes;

/// <summary>
/// The arena that we write, and the buffers in it that the peer has not returned. It hands out the lowest gap that fits, so that
/// the same few pages are used again while they are still in the caches. The caller holds the lock of the <see cref="LaneSet"/>.
/// </summary>
internal sealed class OwnArena : IDisposable
{
    private const uint CacheLine = 64;

    private readonly Lane _lane;
    private readonly Mapping _memory;
    private readonly ArenaTimer _timer;

    // In the order of their offsets.
    private readonly List<ArenaBuffer> _lent = [];
    private readonly Stack<uint> _freeTickets = new();

    public OwnArena(Lane lane, Mapping memory)
    {
        (_lane, _memory, _timer) = (lane, memory, new ArenaTimer(lane));
        for (uint ticket = 0; ticket < ArenaLayout.Buffers; ticket++)
            _freeTickets.Push(ticket + ArenaLayout.Buffers);
    }

    /// <summary>Whether its memory has been let go of. What is written there from then on reaches nobody.</summary>
    public bool IsDisposed { get; private set; }

    /// <summary>Finds room for a payload, which may be written without the lock.</summary>
    /// <param name="length">The length of the payload.</param>
    /// <param name="buffer">Where it is to lie.</param>
    /// <param name="memory">The memory of that buffer.</param>
    /// <param name="isFresh">Whether some of that has not been used before.</param>
    public bool TryReserve(int length, out ArenaBuffer buffer, out Mapping memory, out bool isFresh)
    {
        CollectReturned();
        (uint offset, int index) = (0, 0);
        for (; index < _lent.Count && _lent[index].Offset - offset < length; index++)
            offset = ((uint)_lent[index].End + CacheLine - 1) & ~(CacheLine - 1);
        if (IsDisposed || !_memory.Contains(offset, (ulong)length) || !_freeTickets.TryPop(out uint ticket))
        {
            (buffer, memory, isFresh) = (default, default, false);
            return false;
        }

        buffer = new ArenaBuffer(offset, (uint)length, ticket);
        (memory, isFresh) = (_memory.Slice(offset, length), buffer.End > _timer.UsedBytes);
        _lent.Insert(index, buffer);
        _timer.NoteUse(buffer);
        return true;
    }

    /// <summary>Takes back a buffer that was not sent.</summary>
    public void Cancel(in ArenaBuffer buffer)
    {
        if (_lent.Remove(buffer))
            _freeTickets.Push(buffer.Ticket);

        // What was written after the arena had gone took pages of its own, which would last until the finalizer runs.
        if (IsDisposed)
            _memory.ReplaceWithZeroes(Protection.ReadWrite);
    }

    public void Dispose()
    {
        IsDisposed = true;
        _timer.Dispose();
        _memory.ReplaceWithZeroes(Protection.ReadWrite);
    }

    /// <summary>A peer that returns a buffer too early spoils only what it reads itself.</summary>
    private void CollectReturned()
    {
        int kept = 0;
        for (int i = 0; i < _lent.Count; i++)
        {
            uint ticket = _lent[i].Ticket;
            if (Volatile.Read(ref _lane.PeerMemory.At<uint>(ArenaLayout.ReturnedAt(ticket))) == ticket)
                _freeTickets.Push(ticket + ArenaLayout.Buffers);
            else
                _lent[kept++] = _lent[i];
        }
        _lent.RemoveRange(kept, _lent.Count - kept);
    }
}
