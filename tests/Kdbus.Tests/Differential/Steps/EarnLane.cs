namespace Kdbus.Tests.Differential;

/// <summary>
/// Empties the receiver's queue, and then sends it enough to earn a lane. How much that takes varies, so these messages
/// have a cookie of their own and are not noted. In a hurry, the next steps run while the lane is being opened.
/// </summary>
internal sealed record EarnLane(Who From, Who To, bool InAHurry = false) : Step
{
    private const int MessagesForALane = 64;
    private const int Rounds = 4;
    private const int ProbesPerRound = 25;

    private static readonly SendOptions OwnCookie = new() { Cookie = 1 << 20 };

    public override int MaxMessages => 0;

    public override void Play(World world)
    {
        (Peer sender, Peer receiver) = (world[From], world[To]);
        if (world.IsMonitored || !world.PrepareToListen(new Address(To), drainsAll: false))
            return;
        if (TakesLane(world, sender, receiver))
            return;
        bool waits = world.Settings.Options.Lanes && !InAHurry;

        // Bounded, since many states allow no lane. The test checks that enough of these attempts succeed.
        for (int round = 0; round < (waits ? Rounds : 1); round++)
        {
            Exchange(sender, receiver, MessagesForALane);
            for (int probe = 0; waits && probe < ProbesPerRound; probe++)
            {
                if (TakesLane(world, sender, receiver))
                    return;
                Thread.Yield();
            }
        }
    }

    private static bool TakesLane(World world, Peer sender, Peer receiver)
    {
        ulong before = world.Traffic.SentBy(sender.Id).ByLane;
        Exchange(sender, receiver, 1);
        return world.Traffic.SentBy(sender.Id).ByLane > before;
    }

    private static void Exchange(Peer sender, Peer receiver, int count)
    {
        sender.Bus.SendBatch(receiver.Id, new ReadOnlyMemory<byte>[count], OwnCookie);
        for (int i = 0; i < count; i++)
            receiver.Bus.Receive().Dispose();
    }
}
