using System.Runtime.CompilerServices;

namespace Kdbus.Core.Commands;

/// <summary>A set of item types, one bit each.</summary>
internal readonly record struct ItemSet(ulong Bits)
{
    public static ItemSet Of(params ReadOnlySpan<ItemType> types)
    {
        ItemSet set = default;
        foreach (ItemType type in types)
            set = set.With(type);
        return set;
    }

    public ItemSet With(ItemType type) => new(Bits | BitOf(type));

    public bool Contains(ItemType type) => (Bits & BitOf(type)) != 0;

    public bool Includes(ItemSet other) => (other.Bits & ~Bits) == 0;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ulong BitOf(ItemType type) => type switch
    {
        <= ItemType.DestinationId => 1UL << (int)type,
        >= ItemType.Timestamp and <= ItemType.Description => 1UL << (24 + (int)(type - ItemType.Timestamp)),
        ItemType.PolicyGrant => 1UL << 40,
        >= ItemType.NameAdd and <= ItemType.ReplyDead => 1UL << (48 + (int)(type - ItemType.NameAdd)),
        _ => 0,
    };
}
