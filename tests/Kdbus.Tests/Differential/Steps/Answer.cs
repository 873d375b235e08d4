namespace Kdbus.Tests.Differential;

internal enum Way
{
    Reply,
    ReplyAsync,
    Send,
    SendAsync,
    SendBatch,
    CancelledSend,
    ReplyAfterDispose,
}

/// <summary>Answers a call that has been received, whether or not it is still open.</summary>
/// <param name="Label">The call.</param>
/// <param name="Content">The reply.</param>
/// <param name="Way">The method that sends it.</param>
/// <param name="By">How a send with a reply cookie names the caller.</param>
/// <param name="Impostor">Who sends it, if not the peer that received the call.</param>
/// <param name="ThenSend">Whether a plain message follows at once, which must not overtake the reply.</param>
internal sealed record Answer(
    int Label, Content Content, Way Way = Way.Reply, By By = By.Id, Who? Impostor = null, bool ThenSend = false) : Step
{
    public override int MaxMessages => 3;

    public override void Play(World world)
    {
        if (world.Calls.FindReceived(Label) is not ReceivedCall call)
            return;
        Peer replier = Impostor is Who seat && Way is Way.Send or Way.SendAsync ? world[seat] : call.Callee;
        world.Note(Outcome.Of(() => SendReply(world, replier.Bus, call)));
        if (ThenSend)
            world.Note(Outcome.Of(() => $"then sent as {replier.Bus.Send(call.Caller, "next")}"));
        world.Note(replier.SettleReplies());
    }

    private string SendReply(World world, BusConnection bus, ReceivedCall call)
    {
        Payload payload = Content.PayloadFor(Label, world);
        SendOptions options = Content.OptionsIn(world);
        SendOptions asReply = options with { ReplyCookie = call.Cookie };
        string name = Address.NameOf(world.SeatOf(call.Caller));
        Destination to = By switch
        {
            By.Id => call.Caller,
            By.UniqueName => call.Caller.ToString(),
            By.Name => name,
            _ => new Destination(call.Caller, name),
        };
        switch (Way)
        {
            case Way.Send or Way.CancelledSend:
                return $"sent as {bus.Send(to, payload, asReply, new CancellationToken(Way == Way.CancelledSend))}";
            case Way.SendAsync:
                return $"sent as {bus.SendAsync(to, payload, asReply).Wait()}";
            case Way.SendBatch:
                return $"sent as {bus.SendBatch(to, [Content.BytesFor(Label), Content.BytesFor(Label)], asReply)}";
            case Way.ReplyAsync:
                call.Message.ReplyAsync(payload, options).Wait();
                return "replied";
            default:
                if (Way == Way.ReplyAfterDispose)
                    call.Message.Dispose();
                call.Message.Reply(payload, options);
                return "replied";
        }
    }
}
