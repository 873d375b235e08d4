using Kdbus.Lanes;

namespace Kdbus.Tests.Differential;

/// <summary>Parks the lanes of a peer. The library itself does that only after more messages than a program sends.</summary>
internal sealed record Park(Who Peer) : Step
{
    public override int MaxMessages => 0;

    public override void Play(World world)
    {
        LaneSet lanes = world[Peer].Bus.Lanes;
        lock (lanes.Lock)
            world.LanesParked += lanes.Active.Count(lanes.Merge.TryPark);
    }
}
