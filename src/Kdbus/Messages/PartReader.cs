using System.Runtime.CompilerServices;
using Kdbus.Signals;

namespace Kdbus.Messages;

/// <summary>One part of a received payload. Its start is counted from the start of the message, or of the memfd.</summary>
internal readonly record struct Part(PayloadPartKind Kind, ulong Start, ulong Length, int DescriptorNumber = -1);

/// <summary>Walks the payload of a received message, leaving out the list of topics that a signal may start with.</summary>
internal ref struct PartReader
{
    private ItemReader _items;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public PartReader(Lease lease)
    {
        _items = new ItemReader(lease.Items);
        if (lease.Header.PayloadType == TopicList.PayloadType && MoveNext() && Current.Kind == PayloadPartKind.Bytes)
            Topics = lease.Memory.Span((long)Current.Start, (int)Current.Length);
    }

    public ReadOnlySpan<byte> Topics { get; }

    public Part Current { get; private set; }

    public readonly PartReader GetEnumerator() => this;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool MoveNext()
    {
        while (_items.MoveNext())
        {
            Item item = _items.Current;
            if (item.Type == ItemType.PayloadOffset)
            {
                PayloadVec vec = item.As<PayloadVec>();
                bool isZeroes = vec.Location == PayloadVec.ZeroesOffset;
                Current = new Part(isZeroes ? PayloadPartKind.Zeroes : PayloadPartKind.Bytes, vec.Location, vec.Size);
                return true;
            }
            if (item.Type == ItemType.PayloadMemfd)
            {
                PayloadMemfd memfd = item.As<PayloadMemfd>();
                Current = new Part(PayloadPartKind.Memfd, memfd.Start, memfd.Size, memfd.Descriptor);
                return true;
            }
        }
        return false;
    }
}
