namespace Kdbus.Core.Collections;

/// <summary>A table whose entries have deadlines.</summary>
internal interface IDeadlineOwner
{
    /// <summary>Ends an entry whose deadline has passed, and removes it from the heap.</summary>
    void Expire(DeadlineEntry entry);
}

/// <summary>The base of objects that a <see cref="DeadlineHeap"/> keeps track of.</summary>
internal abstract class DeadlineEntry
{
    public ulong Deadline { get; set; }

    public int HeapIndex { get; set; }

    public IDeadlineOwner Owner { get; set; } = null!;
}

/// <summary>Orders the deadlines of a domain. Unlike a <see cref="PriorityQueue{T, P}"/> it removes any entry quickly.</summary>
internal sealed class DeadlineHeap
{
    private readonly List<DeadlineEntry> _heap = [];

    public DeadlineEntry? Earliest => _heap.Count > 0 ? _heap[0] : null;

    public void Add(DeadlineEntry entry, IDeadlineOwner owner)
    {
        entry.Owner = owner;
        _heap.Add(entry);
        Place(entry, _heap.Count - 1);
    }

    public void Remove(DeadlineEntry entry)
    {
        DeadlineEntry last = _heap[^1];
        _heap.RemoveAt(_heap.Count - 1);
        if (last != entry)
            Place(last, entry.HeapIndex);
    }

    /// <summary>
    /// Places an entry in the heap, by moving the empty position <paramref name="hole"/> up or down until the entry belongs
    /// there.
    /// </summary>
    private void Place(DeadlineEntry entry, int hole)
    {
        while (hole > 0 && _heap[(hole - 1) / 2].Deadline > entry.Deadline)
            hole = Fill(hole, from: (hole - 1) / 2);
        for (int child = (2 * hole) + 1; child < _heap.Count; child = (2 * hole) + 1)
        {
            if (child + 1 < _heap.Count && _heap[child + 1].Deadline < _heap[child].Deadline)
                child++;
            if (_heap[child].Deadline >= entry.Deadline)
                break;
            hole = Fill(hole, from: child);
        }
        (_heap[hole], entry.HeapIndex) = (entry, hole);
    }

    private int Fill(int hole, int from)
    {
        (_heap[hole] = _heap[from]).HeapIndex = hole;
        return from;
    }
}
