using System.Diagnostics.CodeAnalysis;

namespace Kdbus.Core.Collections;

/// <summary>A dictionary with UTF-8 keys that is searched without allocating.</summary>
internal sealed class Utf8Table<T>
{
    private readonly Dictionary<byte[], T> _entries = new(Utf8Comparer.Instance);
    private readonly Dictionary<byte[], T>.AlternateLookup<ReadOnlySpan<byte>> _bySpan;

    public Utf8Table() => _bySpan = _entries.GetAlternateLookup<ReadOnlySpan<byte>>();

    public int Count => _entries.Count;

    public Dictionary<byte[], T>.ValueCollection Values => _entries.Values;

    public bool TryGet(ReadOnlySpan<byte> key, [MaybeNullWhen(false)] out T value) => _bySpan.TryGetValue(key, out value);

    public void Add(byte[] key, T value) => _entries.Add(key, value);

    public void Remove(ReadOnlySpan<byte> key) => _bySpan.Remove(key);
}

/// <summary>Its hash is seeded anew in each process, so that peers cannot choose keys that collide.</summary>
internal sealed class Utf8Comparer : IEqualityComparer<byte[]>, IAlternateEqualityComparer<ReadOnlySpan<byte>, byte[]>
{
    public static Utf8Comparer Instance { get; } = new();

    public bool Equals(byte[]? x, byte[]? y) => x.AsSpan().SequenceEqual(y);

    public bool Equals(ReadOnlySpan<byte> alternate, byte[] other) => alternate.SequenceEqual(other);

    public int GetHashCode(byte[] obj) => GetHashCode((ReadOnlySpan<byte>)obj);

    public int GetHashCode(ReadOnlySpan<byte> alternate)
    {
        var hash = new HashCode();
        hash.AddBytes(alternate);
        return hash.ToHashCode();
    }

    public byte[] Create(ReadOnlySpan<byte> alternate) => [.. alternate];
}
