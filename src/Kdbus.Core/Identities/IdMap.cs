namespace Kdbus.Core.Identities;

/// <summary>One line of a uid_map or gid_map. The outside is the broker's namespace.</summary>
internal readonly record struct IdRange(uint Inside, uint Outside, uint Count);

/// <summary>Translates user or group IDs between a client's user namespace and the broker's.</summary>
internal sealed class IdMap(IdRange[] ranges)
{
    /// <summary>(uid_t)-1, which no namespace maps.</summary>
    public const uint Unset = uint.MaxValue;

    public static IdMap Same { get; } = new([new IdRange(0, 0, uint.MaxValue)]);

    public ulong ToInside(ulong outside, uint ifUnmapped)
    {
        if (outside == Unset)
            return Unset;
        foreach (IdRange range in ranges)
        {
            if (outside - range.Outside < range.Count)
                return outside - range.Outside + range.Inside;
        }
        return ifUnmapped;
    }

    public bool TryToOutside(ulong inside, out uint outside)
    {
        foreach (IdRange range in ranges)
        {
            if (inside - range.Inside < range.Count)
            {
                outside = (uint)(inside - range.Inside + range.Outside);
                return true;
            }
        }
        outside = Unset;
        return false;
    }
}
