using System.Runtime.InteropServices;

namespace Kdbus.Lanes;

/// <summary>A payload that has been copied into a lane's arena, and is yet to be sent.</summary>
internal readonly struct StagedPayload(Lane lane, ArenaBuffer buffer)
{
    public readonly ArenaBuffer Buffer = buffer;

    public Lane Lane => lane;

    public void Cancel(LaneSet set)
    {
        lock (set.Lock)
            lane.OwnArena!.Cancel(Buffer);
    }
}

/// <summary>What follows a record in the ring: the payload itself, or where it lies in the arena.</summary>
internal readonly ref struct LanePayload
{
    private readonly Lane? _stagedOn;

    public LanePayload(ReadOnlySpan<byte> bytes) => Bytes = bytes;

    public LanePayload(ref readonly StagedPayload staged)
    {
        Bytes = MemoryMarshal.AsBytes(new ReadOnlySpan<ArenaBuffer>(in staged.Buffer));
        _stagedOn = staged.Lane;
    }

    public ReadOnlySpan<byte> Bytes { get; }

    public PayloadPlace Place => _stagedOn is null ? PayloadPlace.InRing : PayloadPlace.InArena;

    /// <summary>Whether it can be sent on a lane. The caller holds the lock.</summary>
    public bool Suits(Lane lane) => _stagedOn is null || (_stagedOn == lane && !lane.OwnArena!.IsDisposed);
}
