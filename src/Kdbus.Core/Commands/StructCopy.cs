using System.Runtime.InteropServices;

namespace Kdbus.Core.Commands;

/// <summary>The broker's own copy of a command or message struct with its items: read once, then checked, then used.</summary>
internal sealed class StructCopy
{
    private readonly byte[] _bytes = new byte[AbiLimits.CommandSize];
    private CommandSyntax _syntax = null!;
    private ulong _address;
    private int _size;
    private ItemSet _present;

    public bool IsNegotiating { get; private set; }

    public ulong Flags => As<CommandHeader>().Flags;

    public ReadOnlySpan<byte> Items => _bytes.AsSpan(_syntax.FixedSize, _size - _syntax.FixedSize);

    public ReadOnlyMemory<byte> ItemMemory => _bytes.AsMemory(_syntax.FixedSize, _size - _syntax.FixedSize);

    public ref T As<T>() where T : unmanaged => ref MemoryMarshal.AsRef<T>(_bytes.AsSpan());

    public bool Has(ItemType type) => _present.Contains(type);

    /// <summary>Returns the first item of a type that is known to be there.</summary>
    public Item Get(ItemType type) =>
        ItemReader.TryFind(Items, type, out Item item) ? item : throw new InvalidOperationException($"There is no {type} item.");

    public Refusal Read(ICaller caller, ulong address, CommandSyntax syntax)
    {
        (_syntax, _address, _present, IsNegotiating) = (syntax, address, default, false);
        if (address % 8 != 0 || !caller.TryRead(address, _bytes.AsSpan(0, sizeof(ulong))))
            return Refusal.BadAddress;
        ulong size = As<CommandHeader>().Size;
        if (size < (ulong)syntax.FixedSize)
            return Refusal.CommandTooSmall;
        if (size > AbiLimits.CommandSize)
            return Refusal.CommandTooLarge;
        _size = (int)size;
        return caller.TryRead(address + sizeof(ulong), _bytes.AsSpan(sizeof(ulong).._size)) ? Refusal.None : Refusal.BadAddress;
    }

    /// <summary>Checks flags and items, and answers any negotiation in the copy.</summary>
    public Refusal Check()
    {
        if ((Flags & ~(_syntax.Flags | CommandHeader.NegotiateFlag)) != 0)
            return Refusal.UnknownFlag;

        ItemSet present = default;
        var reader = new ItemReader(Items);
        while (reader.MoveNext())
        {
            Item item = reader.Current;
            if (!_syntax.Accepted.Contains(item.Type))
                return Refusal.UnexpectedItem;
            if (ItemSyntax.Check(item) is var refusal and not Refusal.None)
                return refusal;
            if (present.Contains(item.Type) && !_syntax.Repeatable.Contains(item.Type))
                return Refusal.RepeatedItem;
            present = present.With(item.Type);
        }
        if (reader.IsMalformed)
            return Refusal.BadItemSize;

        _present = present;
        if (Has(ItemType.Negotiate))
            AnswerItemNegotiation();
        IsNegotiating = (Flags & CommandHeader.NegotiateFlag) != 0;
        if (IsNegotiating)
            As<CommandHeader>().Flags = _syntax.Flags;
        return IsNegotiating || present.Includes(_syntax.Mandatory) ? Refusal.None : Refusal.MissingItem;
    }

    /// <summary>Gives the caller the output fields and the results of negotiation.</summary>
    public bool TryWriteBack(ICaller caller) =>
        caller.TryWrite(_address, _bytes.AsSpan(0, Has(ItemType.Negotiate) ? _size : _syntax.FixedSize));

    private void AnswerItemNegotiation()
    {
        Item item = Get(ItemType.Negotiate);
        Span<byte> asked = _bytes.AsSpan(_syntax.FixedSize + item.PayloadOffset, item.Payload.Length);
        foreach (ref ItemType type in MemoryMarshal.Cast<byte, ItemType>(asked))
        {
            if (!_syntax.Accepted.Contains(type))
                type = ItemType.None;
        }
    }
}
