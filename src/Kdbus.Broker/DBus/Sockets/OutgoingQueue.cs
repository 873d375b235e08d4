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

    /// <summary>
    /// Descriptors must wait until the peer has read the earlier ones. No event reports that, so the write is retried.
    /// </summary>
    Deferred,

    Broken,
}

/// <summary>
/// The bytes on their way to one socket. Small messages are copied back to back, so that those of one round go in one write. A
/// large body stays in the buffer that it was read into, which all its receivers share. The part of it that is in a
/// <see cref="MessagePipe"/> is a segment of its own. Each segment carries its quota charge.
/// </summary>
internal sealed class OutgoingQueue(DBusMemory memory)
{
    private const int MaxCopiedBytes = 8 * 1024;
    private const int BusyChunkSize = 32 * 1024;
    private const int MaxPiecesPerWrite = 64;

    // The kernel charges descriptors in flight to the broker, whose limit one peer must not use up.
    private const int MaxUnreadDescriptors = 64;

    private readonly List<Segment> _segments = new(2);
    private int _first;
    private SharedBuffer? _chunk;
    private int _chunkUsed;
    private int _unreadDescriptors;

    public long Bytes { get; private set; }

    public Quota Quota { get; } = new(0, new Limits(), allowsOneOverLimit: true);

    /// <summary>The quota of the receiver's account, which is charged the same bytes. Set it before adding a message.</summary>
    public Quota? UserQuota { get; set; }

    /// <summary>Whether it holds nothing of its socket any more, and so can serve another.</summary>
    public bool IsIdle => Bytes == 0 && _unreadDescriptors == 0;

    /// <summary>Adds bytes that are charged to nobody, for a client that has no connection yet.</summary>
    public void Add(ReadOnlySpan<byte> bytes) => bytes.CopyTo(Reserve(bytes.Length, null, null, default));

    /// <summary>Adds a message. The caller must have checked the charge, whose bytes are the length of the message.</summary>
    public void Add(DBusMessage message, SharedBuffer? storage, FileSet? files, Usage usage, Charge charge)
    {
        // A buffer that is mostly header fields, which we remove, would keep far more alive than is charged.
        if (storage is null || message.BodyWithGap.Length <= Math.Max(MaxCopiedBytes, storage.Bytes.Length / 4))
        {
            message.CopyTo(Reserve(message.Length, files, usage, charge));
            return;
        }

        message.Header.Span.CopyTo(Reserve(message.Header.Length, files, usage, charge with { Bytes = message.Header.Length }));

        // A pipe can be read only once. For a second receiver, asking for the whole body moves its bytes into the buffer.
        MessagePipe? pipe = memory.Pipes.Find(storage) is { IsQueued: false } unclaimed ? unclaimed : null;
        MemoryMarshal.TryGetArray(pipe is null ? message.Body : message.BodyWithGap, out ArraySegment<byte> body);
        (int start, int end) = (body.Offset, body.Offset + body.Count);
        if (pipe is not null)
        {
            AppendShared(storage, start, pipe.Start, usage);
            AppendShared(storage, pipe.Start, pipe.End, usage, isGap: true);
            (pipe.IsQueued, start) = (true, pipe.End);
        }
        AppendShared(storage, start, end, usage);
    }

    public WriteResult WriteTo(Descriptor socket)
    {
        Span<IoVector> pieces = stackalloc IoVector[MaxPiecesPerWrite];
        while (_first < _segments.Count)
        {
            // Descriptors go with the first byte of their message, so a segment that has some starts a write.
            Span<Segment> segments = CollectionsMarshal.AsSpan(_segments)[_first..];
            if (PipeOf(segments[0]) is MessagePipe pipe)
            {
                if (!TryEmpty(pipe, socket))
                    return WriteResult.Blocked;
                continue;
            }

            (int count, long length) = (0, 0);
            for (; count < Math.Min(segments.Length, pieces.Length); count++)
            {
                ref Segment segment = ref segments[count];
                if (count > 0 && (segment.Files is not null || PipeOf(segment) is not null))
                    break;
                pieces[count] = new IoVector(
                    Marshal.UnsafeAddrOfPinnedArrayElement(segment.Buffer.Bytes, segment.Start), (nuint)segment.Length);
                length += segment.Length;
            }

            ReadOnlySpan<Descriptor> descriptors =
                MemoryMarshal.Cast<FileToken, Descriptor>(CollectionsMarshal.AsSpan(segments[0].Files?.Descriptors));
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

    /// <summary>Returns the pipe that has the bytes of a segment, or null if they are in its buffer.</summary>
    private MessagePipe? PipeOf(in Segment segment) => segment.IsGap ? memory.Pipes.Find(segment.Buffer) : null;

    /// <summary>Empties the pipe of the first segment. Returns false if the socket is full first.</summary>
    private bool TryEmpty(MessagePipe pipe, Descriptor socket)
    {
        SystemResult sent = pipe.WriteTo(socket);
        if (!sent.Failed)
            Remove(sent.Count);
        else if (sent.Error != SystemError.WouldBlock)
            pipe.Fill(); // A plain write then either succeeds or finds out what is wrong.
        return pipe.Length == 0;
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

        if (files is null && CollectionsMarshal.AsSpan(_segments) is [.., _] segments
            && segments[^1].Buffer == _chunk && segments[^1].Usage == usage)
        {
            Extend(ref segments[^1], length);
        }
        else
        {
            Append(new Segment(_chunk.Share(), _chunkUsed, length, files?.Share(), usage, charge));
        }
        _chunkUsed += length;
        return _chunk.Bytes.AsSpan(_chunkUsed - length, length);
    }

    private void AppendShared(SharedBuffer storage, int start, int end, Usage usage, bool isGap = false)
    {
        if (end > start)
            Append(new Segment(storage.Share(), start, end - start, null, usage, new Charge(end - start), isGap));
    }

    private void Append(in Segment segment)
    {
        _segments.Add(segment);
        Bytes += segment.Length;
        if (segment.Usage is Usage usage)
            AddCharge(usage, segment.Charge);
    }

    private void Extend(ref Segment segment, int length)
    {
        segment.Length += length;
        Bytes += length;
        if (segment.Usage is not Usage usage)
            return;
        RemoveCharge(usage, segment.Charge);
        AddCharge(usage, segment.Charge = segment.Charge with { Bytes = segment.Charge.Bytes + length });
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
            ref Segment segment = ref CollectionsMarshal.AsSpan(_segments)[_first];
            int taken = (int)Math.Min(count, segment.Length);
            segment.Files?.Release();
            (segment.Start, segment.Length, segment.Files) = (segment.Start + taken, segment.Length - taken, null);
            count -= taken;
            if (segment.Length > 0)
                break;
            PipeOf(segment)?.Close();
            segment.Buffer.Release();
            if (segment.Usage is Usage usage)
                RemoveCharge(usage, segment.Charge);
            _first++;
        }

        if (_first > _segments.Count / 2)
        {
            _segments.RemoveRange(0, _first);
            _first = 0;
        }
        if (Bytes == 0)
        {
            _chunk?.Release();
            _chunk = null;
        }
    }

    private record struct Segment(
        SharedBuffer Buffer, int Start, int Length, FileSet? Files, Usage? Usage, Charge Charge, bool IsGap = false);
}
