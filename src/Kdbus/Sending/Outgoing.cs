using System.Buffers;

namespace Kdbus.Sending;

/// <summary>The payloads of one send: a single one, or a batch.</summary>
internal readonly ref struct Outgoing
{
    private readonly Payload _single;
    private readonly ReadOnlySpan<ReadOnlyMemory<byte>> _batch;

    public Outgoing(Payload single) => _single = single;

    public Outgoing(ReadOnlySpan<ReadOnlyMemory<byte>> batch) => _batch = batch;

    public int Count => Math.Max(1, _batch.Length);

    public Payload this[int index] => _batch.IsEmpty ? _single : _batch[index];

    public Outgoing Before(int end) => _batch.IsEmpty ? this : new Outgoing(_batch[..end]);
}

/// <summary>An <see cref="Outgoing"/> that can be kept across an await, for a send that may have to be repeated.</summary>
internal readonly struct StoredOutgoing : IDisposable
{
    private readonly ArraySegment<byte> _bytes;
    private readonly PayloadPart[]? _parts;
    private readonly ReadOnlyMemory<ReadOnlyMemory<byte>> _batch;

    public StoredOutgoing(in Payload single)
    {
        // One byte over the limit is enough to have the payload refused.
        int length = Math.Min(single.Bytes.Length, AbiLimits.VecBytes + 1);
        _bytes = new ArraySegment<byte>(ArrayPool<byte>.Shared.Rent(length), 0, length);
        single.Bytes[..length].CopyTo(_bytes);
        _parts = single.Parts.ToArray();
    }

    public StoredOutgoing(ReadOnlyMemory<ReadOnlyMemory<byte>> batch) => _batch = batch;

    public Outgoing Value => _batch.IsEmpty ? new Outgoing(new Payload(_bytes, _parts)) : new Outgoing(_batch.Span);

    public void Dispose()
    {
        if (_bytes.Array is not null)
            ArrayPool<byte>.Shared.Return(_bytes.Array);
    }
}
