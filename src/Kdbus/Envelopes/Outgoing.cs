using System.Buffers;

namespace Kdbus.Envelopes;

/// <summary>The payloads of one send: a single one, or a batch.</summary>
internal readonly ref struct Outgoing
{
    private readonly Payload _single;
    private readonly ReadOnlySpan<ReadOnlyMemory<byte>> _batch;

    public Outgoing(Payload single) => _single = single;

    public Outgoing(ReadOnlySpan<ReadOnlyMemory<byte>> batch) => _batch = batch;

    /// <summary>The memfds that replace payloads too large to be copied into a pool.</summary>
    public LargePayloads? Large { get; init; }

    public int Count => Math.Max(1, _batch.Length);

    /// <summary>The payloads of a batch. It is empty for a single payload.</summary>
    public ReadOnlySpan<ReadOnlyMemory<byte>> Batch => _batch;

    public Payload this[int index] =>
        Large?.PartsFor(index) is PayloadPart[] parts ? new Payload([], parts) : _batch.IsEmpty ? _single : _batch[index];
}

/// <summary>
/// An <see cref="Outgoing"/> that can be kept across an await, for a send that may have to be repeated. It owns the large
/// payloads.
/// </summary>
internal readonly struct StoredOutgoing : IDisposable
{
    private readonly ArraySegment<byte> _bytes;
    private readonly PayloadPart[]? _parts;
    private readonly ReadOnlyMemory<ReadOnlyMemory<byte>> _batch;
    private readonly LargePayloads? _large;

    /// <param name="outgoing">What to keep. The bytes of a single payload are copied.</param>
    /// <param name="batch">The memory of its batch, if the caller has that.</param>
    public StoredOutgoing(in Outgoing outgoing, ReadOnlyMemory<ReadOnlyMemory<byte>> batch)
    {
        (_large, _batch) = (outgoing.Large, batch.IsEmpty ? outgoing.Batch.ToArray() : batch);
        if (!_batch.IsEmpty)
            return;

        Payload single = outgoing[0];
        _bytes = new ArraySegment<byte>(ArrayPool<byte>.Shared.Rent(single.Bytes.Length), 0, single.Bytes.Length);
        single.Bytes.CopyTo(_bytes);
        _parts = single.Parts.ToArray();
    }

    public Outgoing Value =>
        _batch.IsEmpty ? new Outgoing(new Payload(_bytes, _parts)) : new Outgoing(_batch.Span) { Large = _large };

    public void Dispose()
    {
        _large?.Dispose();
        if (_bytes.Array is not null)
            ArrayPool<byte>.Shared.Return(_bytes.Array);
    }
}
