using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus.Protocol;

/// <summary>A growing, reusable buffer in which structs and items are laid out. All padding is zeroed.</summary>
internal sealed class ItemBuffer
{
    private byte[] _bytes = new byte[256];

    /// <summary>The bytes written, the last item's padding included.</summary>
    public int Length { get; private set; }

    /// <summary>The bytes written, without the last item's padding.</summary>
    public int UnpaddedLength { get; private set; }

    public Span<byte> Written => _bytes.AsSpan(0, Length);

    public ReadOnlyMemory<byte> Bytes => _bytes.AsMemory(0, Length);

    public void Clear() => Length = UnpaddedLength = 0;

    /// <summary>Returns the struct written at <paramref name="offset"/>. The reference is valid until the next write.</summary>
    public ref T At<T>(int offset) where T : unmanaged => ref MemoryMarshal.AsRef<T>(Written[offset..]);

    /// <summary>Writes a struct that is not an item, such as the fixed part of a command.</summary>
    public void AddStruct<T>(in T value) where T : unmanaged => MemoryMarshal.Write(Extend(Unsafe.SizeOf<T>()), in value);

    public void Add<T>(ItemType type, in T payload) where T : unmanaged =>
        MemoryMarshal.Write(Reserve(type, Unsafe.SizeOf<T>()), in payload);

    public void AddBytes(ItemType type, ReadOnlySpan<byte> payload) => payload.CopyTo(Reserve(type, payload.Length));

    public void AddText(ItemType type, ReadOnlySpan<byte> text) => text.CopyTo(Reserve(type, text.Length + 1));

    public void AddText(ItemType type, string text) =>
        Encoding.UTF8.GetBytes(text, Reserve(type, Encoding.UTF8.GetByteCount(text) + 1));

    /// <summary>Adds an item whose payload is a struct and then a string.</summary>
    public void AddText<T>(ItemType type, in T prefix, ReadOnlySpan<byte> text) where T : unmanaged
    {
        Span<byte> payload = Reserve(type, Unsafe.SizeOf<T>() + text.Length + 1);
        MemoryMarshal.Write(payload, in prefix);
        text.CopyTo(payload[Unsafe.SizeOf<T>()..]);
    }

    /// <summary>Adds an item, and returns its zeroed payload for the caller to fill.</summary>
    public Span<byte> Reserve(ItemType type, int payloadLength)
    {
        Span<byte> item = Extend(ItemHeader.Length + payloadLength);
        MemoryMarshal.Write(item, new ItemHeader((ulong)item.Length, type));
        return item[ItemHeader.Length..];
    }

    private Span<byte> Extend(int length)
    {
        int start = Length;
        UnpaddedLength = start + length;
        Length = Alignment.Pad8(UnpaddedLength);
        if (Length > _bytes.Length)
            Array.Resize(ref _bytes, Math.Max(Length, _bytes.Length * 2));
        _bytes.AsSpan(start, Length - start).Clear();
        return _bytes.AsSpan(start, length);
    }
}
