namespace Kdbus.Protocol;

internal record struct ItemHeader(ulong Size, ItemType Type)
{
    public const int Length = 16;
}

/// <summary>
/// A copied part of a payload. As sent, <paramref name="Location"/> is its address, or 0 for that many zero bytes.
/// As received, it is the offset from the start of the message, or <see cref="ZeroesOffset"/>.
/// </summary>
internal record struct PayloadVec(ulong Size, ulong Location)
{
    public const int ItemLength = ItemHeader.Length + 16;
    public const ulong ZeroesOffset = ulong.MaxValue;
}

internal record struct PayloadMemfd(ulong Start, ulong Size, int Descriptor, uint Padding = 0)
{
    public const int DescriptorOffset = 16;
}

/// <summary>A connection with its HELLO flags (ID notifications) or its name flags (name notifications).</summary>
internal record struct IdChange(ConnectionId Id, ulong Flags);

/// <summary>The fixed part of a name notification or rule. The name follows it.</summary>
internal record struct NameChange(IdChange Old, IdChange New)
{
    public const int Length = 32;
}

/// <summary>The CAPS item: each set is two 32-bit words, low word first.</summary>
[System.Runtime.InteropServices.StructLayout(System.Runtime.InteropServices.LayoutKind.Sequential, Pack = 4)]
internal record struct CapabilitySets(uint LastCapability, ulong Inheritable, ulong Permitted, ulong Effective, ulong Bounding);
