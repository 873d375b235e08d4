namespace Kdbus;

/// <summary>The ways in which a part of a payload can travel.</summary>
public enum PayloadPartKind
{
    /// <summary>Copied into the receiver's pool.</summary>
    Bytes,

    /// <summary>A run of zeroes, of which only the length is sent.</summary>
    Zeroes,

    /// <summary>A range of a sealed memfd, passed by descriptor.</summary>
    Memfd,
}

/// <summary>One part of a payload to send. Its memory or memfd must stay as it is until the send has finished.</summary>
public readonly struct PayloadPart
{
    private PayloadPart(PayloadPartKind kind, long length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        (Kind, Length) = (kind, length);
    }

    internal PayloadPartKind Kind { get; }

    internal long Length { get; }

    internal ReadOnlyMemory<byte> Memory { get; private init; }

    internal SafeFileHandle? File { get; private init; }

    internal long Start { get; private init; }

    /// <summary>Bytes to copy.</summary>
    public static implicit operator PayloadPart(byte[] bytes) => Bytes(bytes);

    /// <summary>Bytes to copy.</summary>
    public static PayloadPart Bytes(ReadOnlyMemory<byte> bytes) => new(PayloadPartKind.Bytes, bytes.Length) { Memory = bytes };

    /// <summary>
    /// A run of zeroes. It takes no room in the receiver's pool, but counts towards the size limits as bytes do.
    /// </summary>
    public static PayloadPart Zeroes(long length) => new(PayloadPartKind.Zeroes, length);

    /// <summary>The whole of a sealed memfd, such as <see cref="SealedMemfd"/> makes.</summary>
    public static PayloadPart Memfd(SafeFileHandle memfd) => Memfd(memfd, 0, RandomAccess.GetLength(memfd));

    /// <summary>A range of a sealed memfd. The receiver gets the descriptor, and can read the rest of the file too.</summary>
    public static PayloadPart Memfd(SafeFileHandle memfd, long start, long length)
    {
        ArgumentNullException.ThrowIfNull(memfd);
        ArgumentOutOfRangeException.ThrowIfNegative(start);
        return new PayloadPart(PayloadPartKind.Memfd, length) { File = memfd, Start = start };
    }
}
