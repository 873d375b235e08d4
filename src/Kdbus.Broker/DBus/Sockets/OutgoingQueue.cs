using System.Runtime.InteropServices;
using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Resources;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

internal enum WriteResult
{
    Drained,

    /// <summary>The socket is full.</summary>
    Blocked,

    /// <summary>Descriptors must wait until the peer has read the earlier ones, which nothing tells us.</summary>
    Deferred,

    Broken,
}

/// <summary>
/// The bytes on their way to one socket. Small messages are copied back to back, so that a round's worth goes in one write.
/// A large body stays in the buffer that it was read into, which all its receivers share. Each parcel carries its charge.
/// </summary>
internal sealed class OutgoingQueue(DBusMemory memory)
{
    private const int LargestCopy = 8 * 1024;
    private const int BusyChunkSize = 32 * 1024;
    private const int MaxPiecesPerWrite = 64;

    // The kernel charges descriptors in flight to the broker, whose limit one peer must not use up.
    private const int MaxUnreadDescriptors = 64;

    private readonly List<Parcel> _parcels = new(2);
    private int _first;
    private SharedBuffer? _chunk;
    private int _chunkUsed;
    private int _unreadDescriptors;

    public long Bytes { get; private set; }

    public Quota Quota { get; } = new(0, new Limits(), alwaysTakesOne: true);

    /// <summary>That of the receiver's account, which is charged the same bytes. Set it before adding a message.</summary>
    public Quota? UserQuota { get; set; }

    /// <summary>Whether it holds nothing of its socket any more, and so can serve another.</summary>
    public bool IsIdle => Bytes == 0 && _unreadDescriptors == 0;

    /// <summary>Adds what the broker says before there is a connection to charge.</summary>
    public void Add(ReadOnlySpan<byte> bytes) => bytes.CopyTo(Reserve(bytes.Length, null, null, default));

    /// <summary>The charge has been checked, and its bytes are the message's length.</summary>
    public void Add(DBusMessage message, SharedBuffer? storage, FileSet? files, Usage usage, Charge charge)
    {
        // A buffer that is mostly header fields, which we remove, would keep far more alive than is charged.
        if (storage is null || message.Body.Length <= Math.Max(LargestCopy, storage.Bytes.Length / 4))
        {
            message.CopyTo(Reserve(message.Length, files, usage, charge));
            return;
        }

        message.Header.Span.CopyTo(Reserve(message.Header.Length, files, usage, charge with { Bytes = message.Header.Length }));
        MemoryMarshal.TryGetArray(message.Body, out ArraySegment<byte> body);
        Append(new Parcel(storage.Share(), body.Offset, body.Count, null, usage, new Charge(body.Count)));
    }

    public WriteResult WriteTo(Descriptor socket)
    {
        Span<IoVector> pieces = stackalloc IoVector[MaxPiecesPerWrite];
        while (_first < _parcels.Count)
        {
            // Descriptors go with the first byte of their message, so a parcel that has some starts a write.
            Span<Parcel> parcels = CollectionsMarshal.AsSpan(_parcels)[_first..];
            (int count, long length) = (0, 0);
            for (; count < Math.Min(parcels.Length, pieces.Length) && (count == 0 || parcels[count].Files is null); count++)
            {
                ref Parcel parcel = ref parcels[count];
                pieces[count] = new IoVector(
                    Marshal.UnsafeAddrOfPinnedArrayElement(parcel.Buffer.Bytes, parcel.Start), (nuint)parcel.Length);
                length += parcel.Length;
            }

            ReadOnlySpan<Descriptor> descriptors =
                MemoryMarshal.Cast<FileToken, Descriptor>(CollectionsMarshal.AsSpan(parcels[0].Files?.Descriptors));
            if (!descriptors.IsEmpty && !MaySendDescriptors(socket))
                return WriteResult.Deferred;
            SystemResult sent = SocketIo.Send(socket, pieces[..count], descriptors);
            if (sent.Failed)
            {
                return sent.Error == SystemError.WouldBlock ? WriteResult.Blocked
                    : sent.Error is SystemError.TooManyReferences or SystemError.OutOfMemory ? WriteResult.Deferred
                    : WriteResult.Broken;
            }

            _unreadDescriptors += descriptors.Length;
            Remove(sent.Count);
            if (sent.Count < length)
                return WriteResult.Blocked;
        }
        return WriteResult.Drained;
    }

    public void Clear()
    {
        Remove(Bytes);
        _unreadDescriptors = 0;
    }

    private bool MaySendDescriptors(Descriptor socket)
    {
        if (_unreadDescriptors >= MaxUnreadDescriptors && SocketOptions.IsDrained(socket))
            _unreadDescriptors = 0;
        return _unreadDescriptors < MaxUnreadDescriptors;
    }

    private Span<byte> Reserve(int length, FileSet? files, Usage? usage, Charge charge)
    {
        if (_chunk is null || _chunkUsed + length > _chunk.Bytes.Length)
        {
            _chunk?.Release();
            (_chunk, _chunkUsed) = (memory.Rent(Math.Max(length, Bytes > 0 ? BusyChunkSize : 0)), 0);
        }

        if (files is null && CollectionsMarshal.AsSpan(_parcels) is [.., _] parcels
            && parcels[^1].Buffer == _chunk && parcels[^1].Usage == usage)
        {
            Extend(ref parcels[^1], length);
        }
        else
        {
            Append(new Parcel(_chunk.Share(), _chunkUsed, length, files?.Share(), usage, charge));
        }
        _chunkUsed += length;
        return _chunk.Bytes.AsSpan(_chunkUsed - length, length);
    }

    private void Append(in Parcel parcel)
    {
        _parcels.Add(parcel);
        Bytes += parcel.Length;
        if (parcel.Usage is Usage usage)
            AddCharge(usage, parcel.Charge);
    }

    private void Extend(ref Parcel parcel, int length)
    {
        parcel.Length += length;
        Bytes += length;
        if (parcel.Usage is not Usage usage)
            return;
        RemoveCharge(usage, parcel.Charge);
        AddCharge(usage, parcel.Charge = parcel.Charge with { Bytes = parcel.Charge.Bytes + length });
    }

    private void AddCharge(Usage usage, in Charge charge)
    {
        Quota.Add(usage, charge);
        UserQuota!.Add(UserQuota.UsageOf(usage.Account), new Charge(charge.Bytes));
    }

    private void RemoveCharge(Usage usage, in Charge charge)
    {
        Quota.Remove(usage, charge);
        UserQuota!.Remove(UserQuota.UsageOf(usage.Account), new Charge(charge.Bytes));
    }

    private void Remove(long count)
    {
        Bytes -= count;
        while (count > 0)
        {
            ref Parcel parcel = ref CollectionsMarshal.AsSpan(_parcels)[_first];
            int taken = (int)Math.Min(count, parcel.Length);
            parcel.Files?.Release();
            (parcel.Start, parcel.Length, parcel.Files) = (parcel.Start + taken, parcel.Length - taken, null);
            count -= taken;
            if (parcel.Length > 0)
                break;
            parcel.Buffer.Release();
            if (parcel.Usage is Usage usage)
                RemoveCharge(usage, parcel.Charge);
            _first++;
        }

        if (_first > _parcels.Count / 2)
        {
            _parcels.RemoveRange(0, _first);
            _first = 0;
        }
        if (Bytes == 0)
        {
            _chunk?.Release();
            _chunk = null;
        }
    }

    private record struct Parcel(SharedBuffer Buffer, int Start, int Length, FileSet? Files, Usage? Usage, Charge Charge);
}
