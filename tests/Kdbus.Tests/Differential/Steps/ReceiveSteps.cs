namespace Kdbus.Tests.Differential;

/// <summary>Takes all that is queued. Calls are kept for an <see cref="Answer"/>.</summary>
internal sealed record Drain(Who Who) : Step
{
    public override int MaxMessages => 0;

    public override void Play(World world) => world.Drain(world[Who]);
}

/// <summary>Takes one message by a method that waits. On an empty queue that is cancelled.</summary>
internal sealed record Receive(Who Who, Waiting Method = Waiting.Receive) : Step
{
    public override void Play(World world)
    {
        Peer peer = world[Who];
        bool isEmpty = !peer.Bus.TryPeek(out Message peeked);
        peeked.Dispose();
        using var cancellation = new CancellationTokenSource();
        if (isEmpty)
            cancellation.CancelAfter(1);
        Receivers.TakeOne(peer.Bus, Method, message => world.Accept(peer, message), cancellation.Token);
    }
}

internal sealed record ReceiveByPriority(Who Who, long Limit = long.MaxValue) : Step
{
    public override void Play(World world)
    {
        world[Who].HasUsedPriorities = true;
        if (world[Who].Bus.TryReceiveByPriority(out Message message, Limit))
            world.Accept(world[Who], message);
        else
            world.Note("nothing");
    }
}

/// <summary>Looks at the next message, and may answer it while it stays queued.</summary>
internal sealed record Peek(Who Who, long? PriorityLimit = null, bool Replies = false) : Step
{
    public override void Play(World world)
    {
        world[Who].HasUsedPriorities |= PriorityLimit is not null;
        if (!world[Who].Bus.TryPeek(out Message message, PriorityLimit))
        {
            world.Note("nothing");
            return;
        }
        using (message)
        {
            world.Note(Outcome.Describe(message));
            if (!Replies)
                return;
            message.Reply("peeked");
            world.Note(world[Who].SettleReplies());
        }
    }
}

internal sealed record Drop(Who Who) : Step
{
    public override void Play(World world)
    {
        world.Note(world[Who].Bus.TryDrop() ? "dropped" : "nothing");
        world.Note(world[Who].SettleReplies());
    }
}
