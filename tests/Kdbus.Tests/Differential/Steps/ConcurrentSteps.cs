namespace Kdbus.Tests.Differential;

/// <summary>One thread sends while another waits to receive, so that they must wake each other.</summary>
internal sealed record Feed(Who From, Address To, Run Run, Waiting Method = Waiting.Receive, bool AsBatch = false) : Step
{
    public override void Play(World world)
    {
        (Peer sender, Peer receiver) = (world[From], world[To.Peer]);
        if (!world.PrepareToListen(To))
            return;
        Destination to = To.In(world);
        using var failure = new CancellationTokenSource();
        Task<string> sending = Threads.Start(() => Outcome.Of(() => SendAll(sender.Bus, to), onFailure: failure.Cancel));
        for (int i = 0; i < Run.Count && !failure.IsCancellationRequested; i++)
            Receivers.TakeOneUnlessCancelled(receiver.Bus, Method, message => world.Accept(receiver, message), failure.Token);
        string outcome = sending.Result;

        // What a failed sender had sent before may or may not have been taken above.
        world.DrainAll();
        world.Note(outcome);
    }

    private string SendAll(BusConnection bus, Destination to)
    {
        var options = new SendOptions { WaitForRoom = true };
        if (AsBatch)
            return $"sent as {bus.SendBatch(to, Run.Payloads(), options)}";
        ulong cookie = 0;
        foreach (ReadOnlyMemory<byte> payload in Run.Payloads())
            cookie = bus.Send(to, payload, options);
        return $"sent as {cookie}";
    }
}

/// <summary>Threads of one connection make calls in a row, while the callee echoes them.</summary>
internal sealed record Converse(
    Who From, Address To, Run Run, Form Form = Form.Blocking, Waiting Method = Waiting.Receive, int Callers = 1) : Step
{
    public override void Play(World world)
    {
        (Peer caller, Peer callee) = (world[From], world[To.Peer]);

        // A monitor would see how the callers interleave.
        if ((Callers > 1 && world.IsMonitored) || !world.PrepareToListen(To))
            return;
        Destination to = To.In(world);
        using var ended = new CancellationTokenSource();
        Task<string[]> calling =
            Task.WhenAll(Enumerable.Range(0, Callers).Select(_ => Threads.Start(() => CallAll(caller.Bus, to))));
        Task ending = calling.ContinueWith(_ => ended.Cancel(), TaskScheduler.Default);
        while (!ended.IsCancellationRequested)
            Receivers.TakeOneUnlessCancelled(callee.Bus, Method, Echo, ended.Token);
        ending.Wait();
        Array.ForEach(calling.Result, world.Note);
        world.Note(callee.SettleReplies());
        world.DrainAll();
    }

    private static void Echo(Message call)
    {
        using (call)
            call.Reply(call.Payload);
    }

    private string CallAll(BusConnection bus, Destination to) => Outcome.Of(() =>
    {
        // Cookies that no other step uses, or a reply could go to a call that was left open.
        ulong cookie = (ulong)Environment.CurrentManagedThreadId << 32;
        int echoed = 0;
        foreach (ReadOnlyMemory<byte> payload in Run.Payloads())
        {
            var options = new SendOptions { Timeout = Timeout.InfiniteTimeSpan, Cookie = Callers > 1 ? ++cookie : 0 };
            using Message reply =
                Form == Form.Blocking ? bus.Call(to, payload, options) : bus.CallAsync(to, payload, options).Wait();
            echoed += reply.Payload.SequenceEqual(payload.Span) ? 1 : 0;
        }
        return $"{echoed} echoed";
    });
}
