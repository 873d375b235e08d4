namespace Kdbus.Core;

/// <summary>Something that ends by itself when its time has come.</summary>
internal abstract class Expiring
{
    public ulong Deadline { get; set; }

    public int HeapIndex { get; set; }

    /// <summary>Must take it out of the heap.</summary>
    public abstract void Expire();
}

/// <summary>What will expire in a domain. Unlike a <see cref="PriorityQueue{T, P}"/> it removes any entry quickly.</summary>
internal sealed class DeadlineHeap
{
    private readonly List<Expiring> _heap = [];

    public Expiring? Earliest => _heap.Count > 0 ? _heap[0] : null;

    public void Add(Expiring entry)
    {
        _heap.Add(entry);
        Settle(entry, _heap.Count - 1);
    }

    public void Remove(Expiring entry)
    {
        Expiring last = _heap[^1];
        _heap.RemoveAt(_heap.Count - 1);
        if (last != entry)
            Settle(last, entry.HeapIndex);
    }

    /// <summary>Moves a hole up or down until the entry belongs in it.</summary>
    private void Settle(Expiring entry, int hole)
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
