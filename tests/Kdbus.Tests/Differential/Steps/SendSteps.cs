namespace Kdbus.Tests.Differential;

/// <summary>A send. With <c>ExpectReply</c> it is a call that stays open for as long as the program runs.</summary>
internal sealed record Send(
    int Label, Who From, Address To, Content Content, Form Form = Form.Blocking, bool ExpectReply = false,
    bool IsCancelled = false) : Step
{
    public override void Play(World world)
    {
        BusConnection bus = world[From].Bus;
        SendOptions options = Content.OptionsIn(world) with { ExpectReply = ExpectReply, Timeout = Timeout.InfiniteTimeSpan };
        Payload payload = Content.PayloadFor(Label, world);
        var token = new CancellationToken(IsCancelled);
        if (ExpectReply)
            world.Calls.NoteMade(Label, Content);
        ulong cookie = Form == Form.Blocking
            ? bus.Send(To.In(world), payload, options, token)
            : bus.SendAsync(To.In(world), payload, options, token).Wait();
        world.Note($"sent as {cookie}");
    }
}

/// <summary>Payloads for a run of messages, of which each fifth may have another size and so go another way.</summary>
internal sealed record Run(int Count, int Size = 16, int EachFifthSize = 16)
{
    public ReadOnlyMemory<byte>[] Payloads() =>
        [.. Enumerable.Range(0, Count).Select(i => new Content(i % 5 == 1 ? EachFifthSize : Size).BytesFor(9000 + i))];
}

internal sealed record Batch(
    Who From, Address To, Run Run, Form Form = Form.Blocking, Extra Extra = Extra.None, ulong Cookie = 0) : Step
{
    public override int MaxMessages => Run.Count;

    public override void Play(World world)
    {
        BusConnection bus = world[From].Bus;
        SendOptions options = new Content(Extra: Extra, Cookie: Cookie).OptionsIn(world);
        ulong cookie = Form == Form.Blocking
            ? bus.SendBatch(To.In(world), Run.Payloads(), options)
            : bus.SendBatchAsync(To.In(world), Run.Payloads(), options).Wait();
        world.Note($"sent as {cookie}");
    }
}

/// <summary>Starts a few <c>SendAsync</c> in a row, and only then awaits them.</summary>
internal sealed record Burst(Who From, Who To, Run Run) : Step
{
    public override int MaxMessages => Run.Count;

    public override void Play(World world)
    {
        List<Task<ulong>> sends = [];
        foreach (ReadOnlyMemory<byte> payload in Run.Payloads())
        {
            sends.Add(world[From].Bus.SendAsync(world[To].Id, payload).AsTask());

            // Sends that must be repeated with proof of their process race each other, with lanes or without.
            if (world[To].WantsMetadata)
                Task.WaitAny(sends[^1]);
        }
        foreach (Task<ulong> send in sends)
            world.Note(Outcome.Of(() => $"sent as {send.GetAwaiter().GetResult()}"));
    }
}
