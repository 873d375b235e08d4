using System.Runtime.InteropServices;

namespace Kdbus.Protocol;

/// <summary>One item of a command or message.</summary>
internal readonly ref struct Item(ItemType type, ReadOnlySpan<byte> payload, int payloadOffset)
{
    public ItemType Type { get; } = type;

    public ReadOnlySpan<byte> Payload { get; } = payload;

    /// <summary>Where the payload starts, counted from the first item.</summary>
    public int PayloadOffset { get; } = payloadOffset;

    /// <summary>The payload of a string item, without its NUL.</summary>
    public ReadOnlySpan<byte> Text => Payload[..^1];

    public T As<T>() where T : unmanaged => MemoryMarshal.Read<T>(Payload);
}
