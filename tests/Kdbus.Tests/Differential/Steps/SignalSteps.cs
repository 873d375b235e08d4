namespace Kdbus.Tests.Differential;

[Flags]
internal enum Topics
{
    Red = 1,
    Blue = 2,
    Both = Red | Blue,
}

/// <summary>What a match selects. Some refer to a peer.</summary>
internal enum Rule
{
    Red,
    RedAndBlue,
    AnyFilter,
    SenderId,
    SenderName,
    Destination,
    ConnectionAdded,
    ConnectionRemoved,
    NameAdded,
    NameRemoved,
    NameChanged,
}

internal enum MatchChange
{
    Subscribe,
    SubscribeAsync,
    Unsubscribe,
    UnsubscribeAsync,
    Add,
    Replace,
    Remove,
}

internal sealed record Publish(
    int Label, Who From, Content Content, Topics Topics = Topics.Red, Form Form = Form.Blocking, bool IsRaw = false) : Step
{
    public override void Play(World world)
    {
        BusConnection bus = world[From].Bus;
        Signal signal = IsRaw
            ? Signal.FromBloomFilter(Enumerable.Repeat(byte.MaxValue, (int)bus.Bloom.Size).ToArray())
            : Topics == Topics.Both ? new Signal(nameof(Topics.Red), nameof(Topics.Blue)) : new Signal(Topics.ToString());
        Payload payload = Content.PayloadFor(Label, world);
        ulong cookie = Form == Form.Blocking ? bus.Publish(signal, payload) : bus.PublishAsync(signal, payload).Wait();
        world.Note($"sent as {cookie}");
    }
}

internal sealed record Match(
    Who Who, MatchChange Change = MatchChange.Subscribe, Rule Rule = Rule.Red, Who About = Who.A, ulong Cookie = 1) : Step
{
    public override void Play(World world)
    {
        (BusConnection bus, Stack<Subscription> subscriptions) = (world[Who].Bus, world[Who].Subscriptions);
        MatchRule[] rules = RulesIn(world, bus.Bloom);
        switch (Change)
        {
            case MatchChange.Subscribe:
                subscriptions.Push(bus.Subscribe(rules));
                break;
            case MatchChange.SubscribeAsync:
                subscriptions.Push(bus.SubscribeAsync(rules).Wait());
                break;
            case MatchChange.Unsubscribe when subscriptions.Count > 0:
                subscriptions.Pop().Dispose();
                break;
            case MatchChange.UnsubscribeAsync when subscriptions.Count > 0:
                subscriptions.Pop().DisposeAsync().Wait();
                break;
            case MatchChange.Add:
                bus.AddMatch(Cookie, rules);
                break;
            case MatchChange.Replace:
                bus.ReplaceMatch(Cookie, rules);
                break;
            case MatchChange.Remove:
                bus.RemoveMatch(Cookie);
                break;
        }
    }

    private MatchRule[] RulesIn(World world, BloomParameters bloom) => Rule switch
    {
        Rule.Red => [nameof(Topics.Red)],
        Rule.RedAndBlue => [nameof(Topics.Red), nameof(Topics.Blue)],
        Rule.AnyFilter => [MatchRule.BloomMask(new byte[bloom.Size])],
        Rule.SenderId => [MatchRule.Sender(world[About].Id)],
        Rule.SenderName => [MatchRule.Sender(Address.NameOf(About))],
        Rule.Destination => [MatchRule.Destination(world[Who].Id)],
        Rule.ConnectionAdded => [MatchRule.ConnectionAdded()],
        Rule.ConnectionRemoved => [MatchRule.ConnectionRemoved()],
        Rule.NameAdded => [MatchRule.NameAdded()],
        Rule.NameRemoved => [MatchRule.NameRemoved()],
        _ => [MatchRule.NameChanged()],
    };
}

/// <summary>Broadcasts more than a queue holds, so that subscribers count drops.</summary>
internal sealed record Flood(Who From) : Step
{
    public override void Play(World world)
    {
        // Begins and ends on empty queues, since what is unread in a lane takes no room in a queue.
        world.DrainAll();
        var options = new SendOptions { Signal = nameof(Topics.Red) };
        ReadOnlyMemory<byte>[] payloads = new Run(270).Payloads();
        world.Note(Outcome.Of(() => $"sent as {world[From].Bus.SendBatch(Destination.Broadcast, payloads, options)}"));
        new ReadCounters().Play(world);
        world.DrainAll();
    }
}

/// <summary>
/// One thread publishes so fast that the subscriber, which waits on another, is woken in batches. Now and then a second peer
/// sends to the subscriber, on a lane if it has one, and each such message must keep its place among the signals.
/// </summary>
internal sealed record SignalStream(Who From, Who To, Who Other, int Count, int SendEvery, Waiting Method) : Step
{
    private const string Topic = "Stream";

    public override void Play(World world)
    {
        (Peer subscriber, Address address) = (world[To], new(To));
        if (!world.PrepareToListen(address))
            return;
        using Subscription subscription = subscriber.Bus.Subscribe(Topic);
        using var ended = new CancellationTokenSource();
        List<string> taken = [];
        Task<string> sending = Threads.Start(() => Outcome.Of(() => SendAll(world), onFailure: ended.Cancel));
        while (!ended.IsCancellationRequested && !taken.Contains($"{Count}"))
            Receivers.TakeOneUnlessCancelled(subscriber.Bus, Method, Take, ended.Token);
        world.Note(sending.Result);
        while (subscriber.Bus.TryReceive(out Message message))
            Take(message);
        world.Note($"took {string.Join(' ', taken)}");
        world.DrainAll();

        void Take(Message message)
        {
            using (message)
                taken.Add(message.Text);
        }
    }

    /// <summary>Ends with a signal and then a message that has the number <see cref="Count"/>.</summary>
    private string SendAll(World world)
    {
        Signal signal = Topic;
        for (int i = 1; i <= Count; i++)
        {
            world[From].Bus.Publish(signal, $"s{i}");
            if (i % SendEvery == 0 || i == Count)
                world[Other].Bus.Send(world[To].Id, $"{i}");
        }
        return "sent";
    }
}
