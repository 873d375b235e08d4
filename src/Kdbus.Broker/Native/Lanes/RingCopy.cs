using System.Buffers;
using System.Runtime.InteropServices;
using Kdbus.Core.Lanes;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>
/// Reads the messages of a lane, up to a tail, from a copy of their sender's ring. It starts where the sender says that a record
/// starts. If it took the receiver's word for that, a receiver could pass off part of a payload as a message from that sender.
/// </summary>
internal ref struct RingCopy
{
    private readonly byte[] _bytes = ArrayPool<byte>.Shared.Rent(LaneLayout.RingSize);
    private readonly uint _tail;
    private uint _next;

    public RingCopy(Mapping memory, uint tail)
    {
        memory.Span(LaneLayout.RecordAt(LaneTrack.Messages, 0), LaneLayout.RingSize).CopyTo(_bytes);

        // The sender raises this word before it overwrites a record, so all from there on was intact during the copy.
        Interlocked.MemoryBarrier();
        uint oldest = Volatile.Read(ref memory.At<TrackHeader>(LaneLayout.HeaderAt(LaneTrack.Messages)).OldestRecord);
        (_next, _tail) = (tail - oldest <= LaneLayout.RingSize ? oldest : tail, tail);
    }

    /// <summary>The position of the record that was last read.</summary>
    public uint Position { get; private set; }

    /// <summary>The print of the record that was last read. The hash of a string has a secret seed in each process.</summary>
    public readonly RecordPrint Print => new(Position, string.GetHashCode(
        MemoryMarshal.Cast<byte, char>(_bytes.AsSpan((int)(Position % LaneLayout.RingSize), (int)(_next - Position)))));

    /// <summary>Reads the next record. An invalid one ends the ring, as it would for its receiver.</summary>
    public bool TryRead(out LaneRecord record, out ReadOnlySpan<byte> payload)
    {
        Position = _next;
        ReadOnlySpan<byte> rest = _bytes.AsSpan()[(int)(Position % LaneLayout.RingSize)..LaneLayout.RingSize];
        payload = default;
        if (!MemoryMarshal.TryRead(rest, out record) || !IsValid(record)
            || LaneLayout.SizeAt(Position, record) > Math.Min(_tail - Position, rest.Length))
        {
            return false;
        }
        _next += LaneLayout.SizeAt(Position, record);
        payload = record.Kind == LaneRecordKind.Skip ? default : rest.Slice(LaneRecord.Length, (int)record.PayloadLength);
        return true;
    }

    public readonly void Dispose() => ArrayPool<byte>.Shared.Return(_bytes);

    private static bool IsValid(in LaneRecord record) => record.Kind == LaneRecordKind.Skip
        || (record is { PayloadLength: <= LaneLayout.MaxPayloadSize, Place: PayloadPlace.InRing } && record.Kind switch
        {
            LaneRecordKind.Plain or LaneRecordKind.Call => record.PayloadType != PayloadType.Notification,
            _ => record.Kind == LaneRecordKind.Abandon,
        });
}
