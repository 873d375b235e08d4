using System.Numerics;

namespace Kdbus.Memory;

/// <summary>
/// The address ranges that user code gets spans over. A range is never unmapped: once returned it reads as zeroes until it is
/// used again, so a span that was kept too long cannot fault. Sizes are powers of two, which bounds what is kept.
/// </summary>
internal static class AddressRanges
{
    private static readonly Lock Lock = new();
    private static readonly Dictionary<(long Size, Protection), Stack<nint>> SpareBySize = [];

    /// <summary>
    /// Rents a range of zeroes, for the caller to map something over. It must return it with the same protection.
    /// </summary>
    public static Mapping Rent(long length, string action, Protection protection = Protection.Read)
    {
        long size = SizeFor(length);
        lock (Lock)
        {
            if (SpareBySize.TryGetValue((size, protection), out Stack<nint>? spare) && spare.TryPop(out nint address))
                return new Mapping(address, length);
        }

        // A spare page at each end keeps an overrun from reaching a neighbour, and keeps the page tables there from being
        // rebuilt.
        int page = Environment.SystemPageSize;
        SystemResult result = Mapping.OfZeroes(size + (2 * page), protection, out Mapping range);
        return result.Failed ? throw new BusException(action, result) : range.Slice(page, length);
    }

    /// <summary>Returns the range if mapping over it has succeeded. Otherwise it gives the range back and throws.</summary>
    public static Mapping Checked(Mapping range, SystemResult mapped, string action)
    {
        if (!mapped.Failed)
            return range;
        Return(range);
        throw new BusException(action, mapped);
    }

    public static void Return(Mapping range) => Return(range, Protection.Read);

    public static void Return(Mapping range, Protection protection)
    {
        if (range.ReplaceWithZeroes(protection).Failed)
            return;
        long size = SizeFor(range.Length);
        lock (Lock)
        {
            if (!SpareBySize.TryGetValue((size, protection), out Stack<nint>? spare))
                SpareBySize[(size, protection)] = spare = new Stack<nint>();
            spare.Push(range.Address);
        }
    }

    private static long SizeFor(long length) =>
        (long)BitOperations.RoundUpToPowerOf2((ulong)Math.Max(length, Environment.SystemPageSize));
}
