namespace Kdbus;

/// <summary>The shape of the bloom filters on a bus, fixed when the bus is made.</summary>
/// <param name="Size">Bytes in a filter: a multiple of 8, from 8 to 4096.</param>
/// <param name="HashCount">Bits set for each string; at least 1.</param>
public readonly record struct BloomParameters(ulong Size, ulong HashCount)
{
    /// <summary>64 bytes and 8 hashes, as systemd chose.</summary>
    public static BloomParameters Default => new(64, 8);
}
