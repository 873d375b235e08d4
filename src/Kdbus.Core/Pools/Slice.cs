namespace Kdbus.Core.Pools;

/// <summary>A range of a pool, free or in use. Together the slices of an area cover it without gaps.</summary>
internal sealed class Slice
{
    public long Offset { get; set; }

    public long Size { get; set; }

    public Slice? Previous { get; set; }

    public Slice? Next { get; set; }

    /// <summary>Whether the bus still needs it, because its message is queued or being written.</summary>
    public bool IsHeldByBus { get; set; }

    /// <summary>How often it was handed to the client and not yet given back.</summary>
    public long ClientHolds { get; set; }

    public bool IsFree => !IsHeldByBus && ClientHolds == 0;
}
