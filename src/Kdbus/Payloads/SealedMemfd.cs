using Kdbus.Memory;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>Makes sealed memfds: payloads that are passed by descriptor, at the same cost whatever their size.</summary>
public static class SealedMemfd
{
    private const string Action = "make a sealed memfd";

    /// <summary>Makes a memfd that holds a copy of <paramref name="content"/>.</summary>
    /// <returns>A handle for <see cref="PayloadPart.Memfd(SafeFileHandle)"/>. It can be sent any number of times.</returns>
    public static SafeFileHandle Create(ReadOnlySpan<byte> content) => Create(content.Length, content, Write);

    /// <summary>
    /// Makes a memfd of <paramref name="length"/> zeroes, lets <paramref name="fill"/> write it in place, and seals it.
    /// </summary>
    /// <returns>A handle for <see cref="PayloadPart.Memfd(SafeFileHandle)"/>. It can be sent any number of times.</returns>
    public static SafeFileHandle Create(int length, Action<Span<byte>> fill)
    {
        ArgumentNullException.ThrowIfNull(fill);
        return Create(length, fill, (memfd, action) => FillInPlace(memfd, length, action));
    }

    /// <summary>Makes a memfd of parts that are bytes or zeroes. The zeroes take no memory until they are read.</summary>
    internal static SafeFileHandle Join(ReadOnlySpan<PayloadPart> parts)
    {
        long length = 0;
        foreach (ref readonly PayloadPart part in parts)
            length += part.Length;
        return Create(checked((int)length), parts, WriteParts);
    }

    private static SafeFileHandle Create<TState>(int length, TState state, Action<Descriptor, TState> fill)
        where TState : allows ref struct
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        BusException.ThrowIfFailed(Memfd.Create("kdbus-payload", length, out Descriptor memfd), Action);
        try
        {
            if (length > 0)
                fill(memfd, state);
            BusException.ThrowIfFailed(Memfd.AddSeals(memfd, Seals.Immutable), Action);
            return memfd.ToHandle();
        }
        catch
        {
            memfd.Close();
            throw;
        }
    }

    /// <summary>
    /// Writes the content with write(2). That is several times cheaper than a mapping, where each page faults and is zeroed
    /// first.
    /// </summary>
    private static void Write(Descriptor memfd, ReadOnlySpan<byte> content)
    {
        while (!content.IsEmpty)
        {
            SystemResult written = memfd.Write(content);
            BusException.ThrowIfFailed(written, Action);
            content = content[written.Count..];
        }
    }

    private static void WriteParts(Descriptor memfd, ReadOnlySpan<PayloadPart> parts)
    {
        using var file = new SafeFileHandle(memfd.Number, ownsHandle: false);
        long offset = 0;
        foreach (ref readonly PayloadPart part in parts)
        {
            RandomAccess.Write(file, part.Memory.Span, offset);
            offset += part.Length;
        }
    }

    private static void FillInPlace(Descriptor memfd, int length, Action<Span<byte>> fill)
    {
        Mapping range = AddressRanges.Rent(length, Action);
        AddressRanges.Checked(range, range.ReplaceWithFile(memfd, 0, Protection.ReadWrite), Action);
        try
        {
            fill(range.Span(0, length));
        }
        finally
        {
            AddressRanges.Return(range);
        }
    }
}
