using System.Runtime.InteropServices;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Lanes;

/// <summary>
/// The large payloads that one client has lately sent through the broker for want of an arena, by receiver. Its first use costs
/// more than an arena saves, so only payloads that come in quick succession count.
/// </summary>
internal sealed class ArenaDemand
{
    // A payload weighs one for each so many bytes. It takes 64 of the smallest to earn an arena, and 4 of the largest.
    private const int BytesPerWeight = 16 * 1024;
    private const int MaxWeight = 16;
    private const int EnoughWeight = 64;
    private const ulong MaxGapNanoseconds = 1_000_000_000;

    private readonly Dictionary<ConnectionId, Demand> _byReceiver = [];

    /// <summary>Counts a payload. Returns the size of the arena that has been earned, or 0.</summary>
    public int Count(ConnectionId receiver, long length)
    {
        Demand demand = Add(receiver, ArenaLayout.SizeFor(length), (int)Math.Clamp(length / BytesPerWeight, 1, MaxWeight));
        return demand.Weight == EnoughWeight ? demand.Size : 0;
    }

    /// <summary>Has the next lane keep the arena of one that is about to be replaced.</summary>
    public void CarryOver(ConnectionId receiver, int size)
    {
        if (size > 0)
            Add(receiver, size, EnoughWeight);
    }

    /// <summary>
    /// Returns the size of the arena for a new lane, or 0. One that is half earned is given too, which saves replacing the lane
    /// when both calls and replies are large.
    /// </summary>
    public int Take(ConnectionId receiver) =>
        _byReceiver.Remove(receiver, out Demand demand) && demand is { IsRecent: true, Weight: >= EnoughWeight / 2 }
            ? demand.Size
            : 0;

    private Demand Add(ConnectionId receiver, int size, int weight)
    {
        if (_byReceiver.Count > LaneLayout.Slots)
            _byReceiver.Clear();
        ref Demand demand = ref CollectionsMarshal.GetValueRefOrAddDefault(_byReceiver, receiver, out _);
        Demand before = demand.IsRecent ? demand : default;
        return demand = new Demand(Math.Max(before.Size, size), Math.Min(before.Weight + weight, EnoughWeight), Clock.Monotonic);
    }

    private readonly record struct Demand(int Size, int Weight, ulong LastSent)
    {
        public bool IsRecent => Clock.Monotonic - LastSent <= MaxGapNanoseconds;
    }
}
