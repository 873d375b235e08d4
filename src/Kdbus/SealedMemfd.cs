using Kdbus.Memory;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>Makes sealed memfds: payloads that are passed by descriptor, at the same cost whatever their size.</summary>
public static class SealedMemfd
{
    private const string Action = "make a sealed memfd";

    /// <summary>Makes a memfd that holds a copy of <paramref name="content"/>.</summary>
    /// <returns>A handle for <see cref="PayloadPart.Memfd(SafeFileHandle)"/>. It can be sent any number of times.</returns>
    public static SafeFileHandle Create(ReadOnlySpan<byte> content) =>
        Create(content.Length, content, static (target, source) => source.CopyTo(target));

    /// <summary>
    /// Makes a memfd of <paramref name="length"/> zeroes, lets <paramref name="fill"/> write it in place, and seals it.
    /// </summary>
    /// <returns>A handle for <see cref="PayloadPart.Memfd(SafeFileHandle)"/>. It can be sent any number of times.</returns>
    public static SafeFileHandle Create(int length, Action<Span<byte>> fill)
    {
        ArgumentNullException.ThrowIfNull(fill);
        return Create(length, fill, static (target, action) => action(target));
    }

    private static SafeFileHandle Create<TState>(int length, TState state, Action<Span<byte>, TState> fill)
        where TState : allows ref struct
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        Memfd.Create("kdbus-payload", length, out Descriptor memfd).OrThrow(Action);
        try
        {
            if (length > 0)
                Fill(memfd, length, state, fill);
            Memfd.AddSeals(memfd, Seals.Immutable).OrThrow(Action);
            return memfd.ToHandle();
        }
        catch
        {
            memfd.Close();
            throw;
        }
    }

    private static void Fill<TState>(Descriptor memfd, int length, TState state, Action<Span<byte>, TState> fill)
        where TState : allows ref struct
    {
        Mapping range = AddressRanges.Rent(length, Action);
        AddressRanges.Checked(range, range.ReplaceWithFile(memfd, 0, Protection.ReadWrite), Action);
        try
        {
            fill(range.Span(0, length), state);
        }
        finally
        {
            AddressRanges.Return(range);
        }
    }
}
