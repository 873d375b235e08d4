using Kdbus.Core.Collections;
using Kdbus.Core.Resources;

namespace Kdbus.Core.Pools;

/// <summary>
/// One connection's pool, and the slices of it that the client holds. It has a main area of <paramref name="mainSize"/> bytes,
/// and after that an area for <paramref name="signals"/> if the client has asked for one.
/// </summary>
internal sealed class Pool(
    IPoolMemory memory, long mainSize, long maxSlices, ObjectPool<Slice> recycler, SignalQueue signals = default)
{
    private readonly Dictionary<int, Slice> _handedOver = [];

    public IPoolMemory Memory => memory;

    /// <summary>The size of both areas together.</summary>
    public long Size { get; } = mainSize + signals.Bytes;

    public PoolArea Main { get; } = new(0, mainSize, maxSlices, recycler);

    /// <summary>The area of signals, or null if they lie in the main area with everything else.</summary>
    public PoolArea? Signals { get; } =
        signals.Bytes > 0 ? new(mainSize, signals.Bytes, Math.Max(maxSlices, signals.Slices), recycler) : null;

    public long SignalQueueDepth { get; } = signals.Depth;

    public bool IsEmpty => Main.IsEmpty && (Signals?.IsEmpty ?? true);

    /// <summary>What commands report when they have no slice to hand over.</summary>
    public MessageInfo EmptyResult => new((ulong)Size, 0);

    public Span<byte> BytesOf(Slice slice) => Memory.Span(slice.Offset, (int)slice.Size);

    /// <summary>Copies the result of a query into a new slice and hands that to the client.</summary>
    public Refusal Publish(ReadOnlySpan<byte> result, out MessageInfo location)
    {
        location = EmptyResult;
        if (result.IsEmpty)
            return Refusal.None;
        if (Main.Allocate(result.Length) is not Slice slice)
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

    private void Reclaim(Slice slice) => (slice.Offset < Main.Size ? Main : Signals!).Reclaim(slice);
}
