using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.Resources;

namespace Kdbus.Core.Pools;

/// <summary>
/// Allocates the slices of one connection's pool: each from the front of the smallest free range that fits. All
/// book-keeping is in the broker's own memory.
/// </summary>
internal sealed class Pool
{
    private readonly ObjectPool<Slice> _recycler;
    private readonly long _maxSlices;

    // Ordered by size, then offset. Adjacent ranges are merged, so the list stays short unless the client fragments its own pool.
    private readonly List<FreeRange> _free = [];
    private readonly Dictionary<int, Slice> _handedOver = [];
    private long _slicesInUse;

    public Pool(IPoolMemory memory, long size, long maxSlices, ObjectPool<Slice> recycler)
    {
        (Memory, Size, _maxSlices, _recycler) = (memory, size, maxSlices, recycler);
        AddFree(new Slice { Size = size });
    }

    public IPoolMemory Memory { get; }

    public long Size { get; }

    public bool IsEmpty => _slicesInUse == 0;

    /// <summary>What commands report when they have no slice to hand over.</summary>
    public MessageInfo EmptyResult => new((ulong)Size, 0);

    public Span<byte> BytesOf(Slice slice) => Memory.Span(slice.Offset, (int)slice.Size);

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

    /// <summary>Copies the result of a query into a new slice and hands that to the client.</summary>
    public Refusal Publish(ReadOnlySpan<byte> result, out MessageInfo location)
    {
        location = EmptyResult;
        if (result.IsEmpty)
            return Refusal.None;
        if (Allocate(result.Length) is not Slice slice)
            return Refusal.PoolFull;
        result.CopyTo(BytesOf(slice));
        location = HandOver(slice);
        ReleaseByBus(slice);
        return Refusal.None;
    }

    public MessageInfo HandOver(Slice slice)
    {
        if (slice.ClientHolds++ == 0)
            _handedOver.Add(KeyOf((ulong)slice.Offset), slice);
        return new MessageInfo((ulong)slice.Offset, (ulong)slice.Size);
    }

    public void ReleaseByBus(Slice slice)
    {
        slice.IsHeldByBus = false;
        if (slice.IsFree)
            Reclaim(slice);
    }

    /// <summary>Takes back one hand-over of a slice, or all of them. False if the client holds none at that offset.</summary>
    public bool ReleaseByClient(ulong offset, bool everyHold)
    {
        if (offset >= (ulong)Size || offset % 8 != 0 || !_handedOver.Remove(KeyOf(offset), out Slice? slice))
            return offset == (ulong)Size;
        slice.ClientHolds = everyHold ? 0 : slice.ClientHolds - 1;
        if (slice.ClientHolds > 0)
            _handedOver.Add(KeyOf(offset), slice);
        else if (slice.IsFree)
            Reclaim(slice);
        return true;
    }

    private static int KeyOf(ulong offset) => (int)(offset / 8);

    private void Reclaim(Slice slice)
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
