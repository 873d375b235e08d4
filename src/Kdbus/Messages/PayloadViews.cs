using System.Buffers;
using Kdbus.Memory;
using Kdbus.Transport;

namespace Kdbus.Messages;

/// <summary>What a message has acquired since it was received: mapped memfds, joined parts and detached descriptors.</summary>
internal sealed class PayloadViews
{
    private const string Action = "read the payload";

    private readonly Lock _lock = new();
    private readonly Dictionary<Part, Mapping> _views = [];
    private readonly List<Mapping> _ranges = [];
    private readonly List<SafeFileHandle> _detached = [];
    private byte[]? _joinedSmall;
    private Mapping _joinedLarge;

    /// <summary>Returns the whole payload as one span.</summary>
    public static ReadOnlySpan<byte> Read(Lease lease) =>
        lease.PlainPayload.IsMapped ? lease.PlainPayload.Span(0, (int)lease.PlainPayload.Length) : ReadParts(lease);

    public static ReadOnlySpan<byte> Read(Lease lease, Part part) =>
        lease.Deferred is IDeferredPayload deferred ? deferred.Read()
        : part.Kind == PayloadPartKind.Bytes ? lease.Memory.Span((long)part.Start, (int)part.Length)
        : lease.Views.View(lease, part);

    public static UInt128 LengthOf(Lease lease)
    {
        UInt128 total = 0;
        foreach (Part part in new PartReader(lease))
            total += part.Length;
        return total;
    }

    /// <summary>Gives a payload that came by a lane the memfd in which it would have come through the broker.</summary>
    public SafeFileHandle MakeMemfd(Lease lease, IDeferredPayload payload)
    {
        lock (_lock)
            return (lease.Handles ??= [SealedMemfd.Create(payload.Read())])[0];
    }

    public void Detach(SafeFileHandle handle)
    {
        lock (_lock)
            _detached.Add(handle);
    }

    public void Close(SafeFileHandle[]? handles)
    {
        lock (_lock)
        {
            _ranges.ForEach(AddressRanges.Return);
            if (_joinedSmall is not null)
                ArrayPool<byte>.Shared.Return(_joinedSmall);
            foreach (SafeFileHandle handle in handles ?? [])
            {
                if (!_detached.Contains(handle))
                    handle.Dispose();
            }
        }
    }

    private static ReadOnlySpan<byte> ReadParts(Lease lease)
    {
        var parts = new PartReader(lease);
        if (!parts.MoveNext())
            return [];
        Part first = parts.Current;
        return parts.MoveNext() ? lease.Views.Join(lease) : Read(lease, first);
    }

    private static int SpanLength(UInt128 length) => length <= int.MaxValue
        ? (int)length
        : throw new BusException(
            Action, Errno.EMSGSIZE, $"{length} bytes are over the limit of {int.MaxValue} for a span; use the memfds in Parts");

    private ReadOnlySpan<byte> View(Lease lease, Part part)
    {
        int length = SpanLength(part.Length);
        lock (_lock)
        {
            if (!_views.TryGetValue(part, out Mapping view))
            {
                view = part.Kind == PayloadPartKind.Memfd ? MapMemfd(lease, part) : Keep(AddressRanges.Rent(length, Action));
                _views[part] = view;
            }
            return view.Span(0, length);
        }
    }

    private Mapping MapMemfd(Lease lease, Part part)
    {
        SafeFileHandle memfd = lease.HandleAt(part.DescriptorNumber) ?? throw new BusException(
            Action, Errno.EBADF, "its memfd was not delivered; the message was peeked at, or too many files are open, "
                + "perhaps because messages were not disposed");
        long lead = (long)(part.Start % (ulong)Environment.SystemPageSize);
        BorrowedHandles borrowed = default;
        try
        {
            Descriptor file = borrowed.Add(memfd);
            Mapping range = AddressRanges.Rent(lead + (long)part.Length, Action);
            Keep(AddressRanges.Checked(range, range.ReplaceWithSealedFile(file, (long)part.Start - lead), Action));
            return range.Slice(lead, (long)part.Length);
        }
        finally
        {
            borrowed.Dispose();
        }
    }

    private ReadOnlySpan<byte> Join(Lease lease)
    {
        int length = SpanLength(LengthOf(lease));
        lock (_lock)
        {
            if (length <= AbiLimits.VecBytes)
            {
                if (_joinedSmall is null)
                {
                    byte[] buffer = ArrayPool<byte>.Shared.Rent(length);
                    buffer.AsSpan(0, length).Clear();
                    CopyParts(lease, buffer);
                    _joinedSmall = buffer;
                }
                return _joinedSmall.AsSpan(0, length);
            }

            // A large payload gets pages of its own, which go back to the system with the message. The array pool would keep
            // them.
            if (!_joinedLarge.IsMapped)
            {
                Mapping range = AddressRanges.Rent(length, Action);
                Keep(AddressRanges.Checked(range, range.ReplaceWithZeroes(Protection.ReadWrite), Action));
                CopyParts(lease, range.Span(0, length));
                _joinedLarge = range;
            }
            return _joinedLarge.Span(0, length);
        }
    }

    private static void CopyParts(Lease lease, Span<byte> zeroes)
    {
        foreach (Part part in new PartReader(lease))
        {
            if (part.Kind != PayloadPartKind.Zeroes)
                Read(lease, part).CopyTo(zeroes);
            zeroes = zeroes[(int)part.Length..];
        }
    }

    private Mapping Keep(Mapping range)
    {
        _ranges.Add(range);
        return range;
    }
}
