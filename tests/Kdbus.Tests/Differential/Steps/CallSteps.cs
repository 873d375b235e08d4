namespace Kdbus.Tests.Differential;

/// <summary>Starts a call and leaves it open, once it has been delivered or refused. <see cref="Finish"/> ends it.</summary>
internal sealed record Call(
    int Label, Who From, Address To, Content Content, Form Form = Form.Blocking, bool HasDeadline = false) : Step
{
    public override void Play(World world)
    {
        Peer caller = world[From];
        SendOptions options =
            Content.OptionsIn(world) with { Timeout = HasDeadline ? TimeSpan.FromHours(1) : Timeout.InfiniteTimeSpan };
        ulong before = world.Traffic.SentBy(caller.Id).All;
        var call = new OpenCall(world, caller, Label, To, Content, Form, options);

        // No public method says that a call has arrived without taking it from the callee's queue.
        bool IsDelivered() => world.Traffic.SentBy(caller.Id).All > before;
        SpinWait.SpinUntil(() => call.HasEnded || IsDelivered(), World.HangLimit / 2);
        if (call.HasEnded && !IsDelivered())
        {
            world.Note(call.Wait());
            return;
        }
        world.Calls.AddOpen(Label, call);
        world.Note("delivered");
    }
}

/// <summary>Takes the outcome of a call. If it has none yet, it is cancelled.</summary>
internal sealed record Finish(int Label) : Step
{
    public const string Overdue = "only when cancelled";

    public override void Play(World world)
    {
        if (world.Calls.TakeOpen(Label) is not OpenCall call)
            return;

        // A reply that came first wins over a cancellation, so the first play learns the outcome by cancelling. A second play
        // knows when there is one, and waits for it: cancelling would hide a lost wake-up.
        bool isDue = world.Expected is [.., not Outcome.Cancelled];
        bool isOverdue = isDue && !call.EndsWithin(world.Settings.Patience);
        string outcome = call.CancelAndWait();
        world.Note(isOverdue && outcome != Outcome.Cancelled ? $"{Overdue}: {outcome}" : outcome);
    }
}

internal enum Expiry
{
    /// <summary>The call is delivered, and times out while nobody answers.</summary>
    Soon,
    Passed,
    CancelledBefore,
}

/// <summary>A call that is over when the step is. Its callee may still answer, too late.</summary>
internal sealed record DoomedCall(
    int Label, Who From, Address To, Content Content, Form Form = Form.Blocking, Expiry Expiry = Expiry.Soon) : Step
{
    public override void Play(World world)
    {
        Peer caller = world[From];
        SendOptions options =
            Content.OptionsIn(world) with { Timeout = Expiry == Expiry.Passed ? TimeSpan.Zero : world.Settings.ShortTimeout };
        ulong before = world.Traffic.SentBy(caller.Id).All;
        string outcome = new OpenCall(world, caller, Label, To, Content, Form, options, Expiry == Expiry.CancelledBefore).Wait();
        bool isDelivered = world.Traffic.SentBy(caller.Id).All > before;
        if (Expiry == Expiry.Soon && !isDelivered && outcome == nameof(Errno.ETIMEDOUT))
            world.TimeoutWasTooShort = true;
        world.Note(outcome);
    }
}

/// <summary>A send with <c>ExpectReply</c> whose sender waits for the notification that it has timed out.</summary>
internal sealed record DoomedSend(int Label, Who From, Address To, Content Content) : Step
{
    public override int MaxMessages => 2;

    public override void Play(World world)
    {
        Peer caller = world[From];
        world.Drain(caller);
        SendOptions options = Content.OptionsIn(world) with { ExpectReply = true, Timeout = world.Settings.ShortTimeout };
        world.Calls.NoteMade(Label, Content);
        world.Note($"sent as {caller.Bus.Send(To.In(world), Content.PayloadFor(Label, world), options)}");
        for (bool hasTimedOut = false; !hasTimedOut;)
        {
            Message message = caller.Bus.Receive();
            hasTimedOut = message.Notification is ReplyTimedOut;
            world.Accept(caller, message);
        }
    }
}
