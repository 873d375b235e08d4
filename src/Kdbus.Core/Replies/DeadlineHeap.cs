namespace Kdbus.Core;

/// <summary>
/// The open windows of a domain by deadline. Unlike a <see cref="PriorityQueue{T, P}"/> it removes any of them quickly.
/// </summary>
internal sealed class DeadlineHeap
{
    private readonly List<ReplyWindow> _heap = [];

    public ReplyWindow? Earliest => _heap.Count > 0 ? _heap[0] : null;

    public void Add(ReplyWindow window)
    {
        _heap.Add(window);
        Settle(window, _heap.Count - 1);
    }

    public void Remove(ReplyWindow window)
    {
        ReplyWindow last = _heap[^1];
        _heap.RemoveAt(_heap.Count - 1);
        if (last != window)
            Settle(last, window.HeapIndex);
    }

    /// <summary>Moves a hole up or down until the window belongs in it.</summary>
    private void Settle(ReplyWindow window, int hole)
    {
        while (hole > 0 && _heap[(hole - 1) / 2].Deadline > window.Deadline)
            hole = Fill(hole, from: (hole - 1) / 2);
        for (int child = (2 * hole) + 1; child < _heap.Count; child = (2 * hole) + 1)
        {
            if (child + 1 < _heap.Count && _heap[child + 1].Deadline < _heap[child].Deadline)
                child++;
            if (_heap[child].Deadline >= window.Deadline)
                break;
            hole = Fill(hole, from: child);
        }
        (_heap[hole], window.HeapIndex) = (window, hole);
    }

    private int Fill(int hole, int from)
    {
        (_heap[hole] = _heap[from]).HeapIndex = hole;
        return from;
    }
}
