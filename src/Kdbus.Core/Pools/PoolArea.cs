using System.Runtime.InteropServices;
using Kdbus.Core.Collections;

namespace Kdbus.Core.Pools;

/// <summary>
/// Allocates the slices of one part of a pool: each from the front of the smallest free range that fits. All book-keeping is in
/// the broker's own memory.
/// </summary>
internal sealed class PoolArea
{
    private readonly ObjectPool<Slice> _recycler;
    private readonly long _maxSlices;

    // Ordered by size, then offset. Adjacent ranges are merged, so the list stays short unless the client fragments its own pool.
    private readonly List<FreeRange> _free = [];
    private long _slicesInUse;

    public PoolArea(long offset, long size, long maxSlices, ObjectPool<Slice> recycler)
    {
        (Size, _maxSlices, _recycler) = (size, maxSlices, recycler);
        AddFree(new Slice { Offset = offset, Size = size });
    }

    public long Size { get; }

    public bool IsEmpty => _slicesInUse == 0;

    public bool HasRoomFor(long size) => _slicesInUse < _maxSlices && _free.Count > 0 && _free[^1].Size >= size;

    /// <summary>
    /// Allocates a slice held by the bus, or returns null if there is no room. The size must be a positive multiple of 8.
    /// </summary>
    public Slice? Allocate(long size)
    {
        if (!HasRoomFor(size))
            return null;
        int index = IndexOf(size, 0);
        Slice slice = _free[index].Slice;
        if (slice.Size == size)
        {
            _free.RemoveAt(index);
        }
        else
        {
            Slice rest = _recycler.Rent();
            (rest.Offset, rest.Size) = (slice.Offset + size, slice.Size - size);
            (rest.Previous, rest.Next) = (slice, slice.Next);
            slice.Next?.Previous = rest;
            (slice.Next, slice.Size) = (rest, size);
            ReplaceFree(index, rest);
        }
        slice.IsHeldByBus = true;
        _slicesInUse++;
        return slice;
    }

    /// <summary>Takes back a slice that nobody holds any more.</summary>
    public void Reclaim(Slice slice)
    {
        _slicesInUse--;
        if (slice.Previous is { IsFree: true } previous)
        {
            if (slice.Next is { IsFree: true } next)
            {
                _free.RemoveAt(IndexOf(next.Size, next.Offset));
                Join(slice, next);
            }
            JoinFree(IndexOf(previous.Size, previous.Offset), previous, slice);
        }
        else if (slice.Next is { IsFree: true } next)
        {
            JoinFree(IndexOf(next.Size, next.Offset), slice, next);
        }
        else
        {
            AddFree(slice);
        }
    }

    private void JoinFree(int index, Slice first, Slice second)
    {
        Join(first, second);
        ReplaceFree(index, first);
    }

    private void Join(Slice first, Slice second)
    {
        first.Size += second.Size;
        first.Next = second.Next;
        second.Next?.Previous = first;
        second.Previous = second.Next = null;
        _recycler.Return(second);
    }

    private void AddFree(Slice slice) =>
        _free.Insert(IndexOf(slice.Size, slice.Offset), new FreeRange(slice.Size, slice.Offset, slice));

    /// <summary>
    /// Replaces an entry of the free list, in place if possible. A range that grew or shrank by one message usually keeps its
    /// position in the order.
    /// </summary>
    private void ReplaceFree(int index, Slice slice)
    {
        Span<FreeRange> free = CollectionsMarshal.AsSpan(_free);
        if ((index == 0 || free[index - 1].Size < slice.Size) && (index == free.Length - 1 || slice.Size < free[index + 1].Size))
        {
            free[index] = new FreeRange(slice.Size, slice.Offset, slice);
            return;
        }
        _free.RemoveAt(index);
        AddFree(slice);
    }

    /// <summary>Returns the index of the first free range that does not sort before the given size and offset.</summary>
    private int IndexOf(long size, long offset)
    {
        ReadOnlySpan<FreeRange> free = CollectionsMarshal.AsSpan(_free);
        int low = 0;
        for (int high = free.Length; low < high;)
        {
            int middle = (low + high) / 2;
            if (free[middle].Size < size || (free[middle].Size == size && free[middle].Offset < offset))
                low = middle + 1;
            else
                high = middle;
        }
        return low;
    }

    private readonly record struct FreeRange(long Size, long Offset, Slice Slice);
}
