using System.Diagnostics.CodeAnalysis;
using System.Text;

namespace Kdbus;

/// <summary>
/// What a message carries. Bytes in any form, a string and a <see cref="PayloadPart"/> convert to one; the default is empty.
/// It may have anything less than 2 GiB of bytes. Up to 2 MiB are copied into the receiver's pool, and more into a memfd.
/// </summary>
public readonly ref struct Payload
{
    /// <summary>A payload of several parts, which the receiver can read as one run of bytes or one by one.</summary>
    public Payload([UnscopedRef] params ReadOnlySpan<PayloadPart> parts) => Parts = parts;

    internal Payload(ReadOnlySpan<byte> bytes, ReadOnlySpan<PayloadPart> parts)
    {
        Bytes = bytes;
        Parts = parts;
    }

    internal ReadOnlySpan<byte> Bytes { get; }

    internal ReadOnlySpan<PayloadPart> Parts { get; }

    /// <summary>Converts bytes to a payload.</summary>
    public static implicit operator Payload(ReadOnlySpan<byte> bytes) => new(bytes, []);

    /// <summary>Converts bytes to a payload.</summary>
    public static implicit operator Payload(Span<byte> bytes) => new(bytes, []);

    /// <summary>Converts bytes to a payload.</summary>
    public static implicit operator Payload(byte[] bytes) => new(bytes, []);

    /// <summary>Converts bytes to a payload.</summary>
    public static implicit operator Payload(ReadOnlyMemory<byte> bytes) => new(bytes.Span, []);

    /// <summary>Converts bytes to a payload.</summary>
    public static implicit operator Payload(Memory<byte> bytes) => new(bytes.Span, []);

    /// <summary>Converts text to a payload in UTF-8.</summary>
    public static implicit operator Payload(string text) => Encoding.UTF8.GetBytes(text);

    /// <summary>Converts one part to a payload.</summary>
    public static implicit operator Payload(PayloadPart part) => new([], new[] { part });
}
