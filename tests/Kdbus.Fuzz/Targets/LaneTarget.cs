using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;
using Kdbus.Lanes;
using Kdbus.Transport;

namespace Kdbus.Fuzz;

/// <summary>The library's reading of a lane whose peer writes what it likes. A step's actor is the track.</summary>
internal sealed class LaneTarget : Target
{
    private readonly Mapping _ours = Zeroes(LaneLayout.Size);
    private readonly Mapping _theirs = Zeroes(LaneLayout.Size);
    private readonly Mapping _arena = Zeroes(ArenaLayout.Start + ArenaLayout.MinSize);
    private readonly LaneSet _set;

    public LaneTarget()
    {
        // With no broker behind it, the channel only holds the lane's slot.
        UnixSocket.Create(blocking: false, out Descriptor socket).OrThrow("make a socket");
        _set = new LaneSet(null, new Channel(socket, Zeroes(ChannelLayout.Size), spin: false), null, allowed: false, spin: false);
        _set.SlotAt(0).Rights = LaneRights.Send | LaneRights.Receive;
    }

    private enum Verb : byte
    {
        /// <summary>The peer writes the bytes at its tail, and moves the tail on by the number.</summary>
        Publish,
        MoveHead,
        Read,
        Append,
    }

    public override IEnumerable<byte[]> Seeds()
    {
        Step[] lap = [.. Many(15, Record(LaneRecordKind.Plain, LaneLayout.MaxPayloadSize))];
        Step skip = Record(LaneRecordKind.Skip, 0) with { Number = LaneLayout.RingSize - (15 * lap[0].Number) };
        Step read = new(0, (byte)Verb.Read, []), append = new(0, (byte)Verb.Append, [], LaneLayout.MaxPayloadSize);
        Step[][] scripts =
        [
            [Record(LaneRecordKind.Plain, 5), Record(LaneRecordKind.Call, 100), read],
            [Record(LaneRecordKind.Call, 8), Record(LaneRecordKind.Abandon, 0), Record(LaneRecordKind.Plain, 5), read],
            [Record(LaneRecordKind.Reply, 0) with { Actor = 1 }, read with { Actor = 1 }],
            [InArena(new ArenaBuffer(64, 5000, 128)), InArena(new ArenaBuffer(0, ArenaLayout.MinSize, 129)), read],
            [.. lap, read, skip, lap[0], read],
            [.. Many(16, append), new(0, (byte)Verb.MoveHead, [], 8192), append, lap[0], read],
        ];
        return scripts.Select(Step.Join);
    }

    [SuppressMessage("Usage", "CA1816", Justification = "The finalizer would unmap memory that the next run uses.")]
    public override bool Run(byte[] input)
    {
        _ours.Span(0, LaneLayout.HeaderSize).Clear();
        _theirs.Span(0, LaneLayout.Size).Clear();
        var lane = new Lane(_set, 0, _ours) { PeerMemory = _theirs, OwnNames = [[.. "a.b"u8]] };
        lane.PeerArena = new PeerArena(lane, _arena);
        GC.SuppressFinalize(lane);
        GC.SuppressFinalize(lane.PeerArena);
        return Step.Split(input).Sum(step => Take(step, lane)) > 0;
    }

    public override void Dispose()
    {
        _set.Channel.Dispose();
        _ours.Unmap();
        _theirs.Unmap();
        _arena.Unmap();
        base.Dispose();
    }

    private static Mapping Zeroes(long length)
    {
        Mapping.OfZeroes(length, Protection.ReadWrite, out Mapping mapping).OrThrow("map memory");
        return mapping;
    }

    private static Step Record(LaneRecordKind kind, uint length)
    {
        var record = new LaneRecord { Kind = kind, PayloadLength = length, PayloadType = PayloadType.Raw, NameNumber = 1 };
        return new Step(0, (byte)Verb.Publish, [.. MemoryMarshal.AsBytes([record])], LaneLayout.RecordSize(length));
    }

    private static Step InArena(ArenaBuffer buffer)
    {
        Step plain = Record(LaneRecordKind.Plain, ArenaBuffer.Size);
        MemoryMarshal.AsRef<LaneRecord>(plain.Bytes.AsSpan()).Place = PayloadPlace.InArena;
        return plain with { Bytes = [.. plain.Bytes, .. MemoryMarshal.AsBytes([buffer])] };
    }

    /// <summary>Gives the number of records read.</summary>
    private int Take(Step step, Lane lane)
    {
        var track = (LaneTrack)(step.Actor % 2);
        LaneRing ring = track == LaneTrack.Messages ? lane.Messages : lane.Replies;
        ref TrackHeader header = ref _theirs.At<TrackHeader>(LaneLayout.HeaderAt(track));
        int length = (int)(step.Number % (LaneLayout.MaxPayloadSize + 1));
        switch ((Verb)(step.Verb % Enum.GetValues<Verb>().Length))
        {
            case Verb.Publish:
                step.Bytes.AsSpan().TryCopyTo(_theirs.Span(0, LaneLayout.Size)[LaneLayout.RecordAt(track, header.Tail)..]);
                header.Tail += step.Number;
                break;
            case Verb.MoveHead:
                header.Head = step.Number;
                break;
            case Verb.Append when ring.HasRoomFor(length):
                ring.Append(new LaneRecord { Kind = LaneRecordKind.Plain }, new byte[length]);
                Assert.True(ring.TryPublish());
                break;
            case Verb.Read:
                return ReadAll(ring, track);
        }
        return 0;
    }

    private int ReadAll(LaneRing ring, LaneTrack track)
    {
        Span<byte> memory = _theirs.Span(LaneLayout.RecordAt(track, 0), LaneLayout.RingSize);
        int count = 0;
        for (; ring.FindFront(); ring.TryConsume())
        {
            LaneRecord record = ring.Front;
            Assert.InRange(++count, 1, 2 * LaneLayout.RingSize / (int)LaneLayout.RecordSize(0));
            Assert.Equal(track == LaneTrack.Replies, record.Kind == LaneRecordKind.Reply);
            Assert.True(record.Kind is LaneRecordKind.Plain or LaneRecordKind.Call or LaneRecordKind.Reply);
            Assert.True(record is { NameNumber: <= 1, PayloadLength: <= LaneLayout.MaxPayloadSize });
            Assert.NotEqual(PayloadType.Notification, record.PayloadType);
            Assert.True(record.Place == PayloadPlace.InRing || ring.FrontBuffer.End <= ArenaLayout.MinSize);
            ReadOnlySpan<byte> payload = ring.FrontPayload;
            Assert.True(payload.IsEmpty || (memory.Overlaps(payload, out int at) && at + payload.Length <= memory.Length));
        }
        return count;
    }
}
