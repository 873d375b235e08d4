using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Protocol;

/// <summary>Walks a run of items, and stops at the first whose size is impossible.</summary>
internal ref struct ItemReader(ReadOnlySpan<byte> items)
{
    private readonly ReadOnlySpan<byte> _items = items;
    private int _next;

    public Item Current { get; private set; }

    /// <summary>Whether the walk stopped at a malformed item. Read it after the walk has ended.</summary>
    public readonly bool IsMalformed => _next < _items.Length;

    public readonly ItemReader GetEnumerator() => this;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool MoveNext()
    {
        int left = _items.Length - _next;
        if (left < ItemHeader.Length)
            return false;
        ItemHeader header = MemoryMarshal.Read<ItemHeader>(_items[_next..]);
        if (header.Size < ItemHeader.Length || header.Size > (ulong)left)
            return false;

        int payloadOffset = _next + ItemHeader.Length;
        Current = new Item(header.Type, _items.Slice(payloadOffset, (int)header.Size - ItemHeader.Length), payloadOffset);
        _next += Alignment.Pad8((int)header.Size);
        return true;
    }

    public static bool TryFind(ReadOnlySpan<byte> items, ItemType type, out Item found)
    {
        foreach (Item item in new ItemReader(items))
        {
            if (item.Type == type)
            {
                found = item;
                return true;
            }
        }
        found = default;
        return false;
    }
}
