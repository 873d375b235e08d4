using System.Diagnostics;

namespace Kdbus.Tests.Differential;

/// <summary>
/// Empties the queues of two peers, and then sends enough to earn a lane. How much that takes varies, so these messages
/// have a cookie of their own and are not noted. In a hurry, the next steps run while the lane is being opened.
/// </summary>
internal sealed record EarnLane(Who From, Who To, bool InAHurry = false, bool WithArenas = false) : Step
{
    private const int MessagesForALane = 64;
    private const int LargeMessagesForALane = 4;
    private const int ProbesPerRound = 25;

    private static readonly byte[] Large = new byte[256 << 10];
    private static readonly TimeSpan LongestWait = TimeSpan.FromMilliseconds(500);
    private static readonly SendOptions OwnCookie = new() { Cookie = 1 << 20 };

    public override int MaxMessages => 0;

    public override void Play(World world)
    {
        (Peer sender, Peer receiver) = (world[From], world[To]);
        if (world.IsMonitored || !world.PrepareToListen(new Address(To), drainsAll: false))
            return;

        // A closed lane stands in the way of a new one until both ends have read it.
        if (!InAHurry && sender != receiver)
            world.Drain(sender);
        if (TakesLane(world, sender, receiver))
            return;
        bool waits = world.Settings.Options.Lanes && !InAHurry;
        TimeSpan limit = IsLaneLikely(world, sender, receiver) ? LongestWait : TimeSpan.Zero;
        var clock = Stopwatch.StartNew();

        // Giving up changes no outcome, and the test checks that lanes were used enough.
        do
        {
            if (WithArenas && !InAHurry && sender != receiver)
                AskForArenaForReplies(sender, receiver);
            Exchange(sender, receiver, WithArenas ? LargeMessagesForALane : MessagesForALane);
            for (int probe = 0; waits && probe < ProbesPerRound; probe++)
            {
                if (TakesLane(world, sender, receiver))
                    return;
            }
        }
        while (waits && clock.Elapsed < limit);
    }

    private static bool IsLaneLikely(World world, Peer sender, Peer receiver) =>
        sender != receiver && sender.TakesLanes && receiver.TakesLanes
        && !world.Calls.HasOpen(sender) && !world.Calls.HasOpen(receiver);

    private bool TakesLane(World world, Peer sender, Peer receiver)
    {
        ulong before = world.Traffic.SentBy(sender.Id).ByLane;
        Exchange(sender, receiver, 1);
        return world.Traffic.SentBy(sender.Id).ByLane > before;
    }

    private static void AskForArenaForReplies(Peer caller, Peer callee)
    {
        for (int i = 0; i < LargeMessagesForALane / 2; i++)
        {
            ValueTask<Message> calling = caller.Bus.CallAsync(callee.Id, default, OwnCookie with { Cookie = 1 << 21 });
            using (Message call = callee.Bus.Receive())
                call.Reply(Large, OwnCookie);
            calling.AsTask().Result.Dispose();
        }
    }

    private void Exchange(Peer sender, Peer receiver, int count)
    {
        ReadOnlyMemory<byte> payload = WithArenas ? Large : null;
        sender.Bus.SendBatch(receiver.Id, [.. Enumerable.Repeat(payload, count)], OwnCookie);
        for (int i = 0; i < count; i++)
            receiver.Bus.Receive().Dispose();
    }
}
