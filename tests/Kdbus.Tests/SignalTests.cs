namespace Kdbus.Tests;

public class SignalTests : BusTest
{
    [Fact]
    public async Task Subscribe_TwoTopics_GetsSignalsThatHaveBoth()
    {
        var (publisher, subscriber) = (Connect(), Connect());
        var subscription = await subscriber.SubscribeAsync("weather", "city:Århus");
        publisher.Publish("weather", "one topic");
        await publisher.PublishAsync(new Signal("city:Århus", "extra", "weather"), "both");
        using (var signal = subscriber.Receive())
        {
            Assert.Equal((true, "both", 1), (signal.IsSignal, signal.Text, signal.Parts.Count));
            Assert.Equal(["city:Århus", "extra", "weather"], signal.Topics);
        }
        await subscription.DisposeAsync();
        publisher.Publish(new Signal("weather", "city:Århus"));
        Assert.Empty(Texts(subscriber));
        subscription.Dispose();
    }

    [Fact]
    public void Subscribe_TinyBloomFilter_NeverShowsAFalsePositive()
    {
        using var made = OwnedBus.Create("tiny", new() { DomainPath = Broker.DomainPath, Bloom = new(8, 1) });
        var (publisher, exact, raw) =
            (Connect(path: made.EndpointPath), Connect(path: made.EndpointPath), Connect(path: made.EndpointPath));
        exact.Subscribe("wanted");
        raw.Subscribe(MatchRule.BloomMask(raw.Bloom.Hash("wanted")));
        string twin = Enumerable.Range(0, 10_000).Select(i => $"wanted{i}")
            .First(topic => raw.Bloom.Hash(topic).SequenceEqual(raw.Bloom.Hash("wanted")));
        using var memfd = SealedMemfd.Create("false"u8);
        for (int i = 0; i < 2; i++)
        {
            publisher.Publish(twin, "false");
            publisher.Publish(twin, PayloadPart.Memfd(memfd));
            publisher.Publish(Signal.FromBloomFilter(raw.Bloom.Hash(twin)), "false");
            publisher.Publish("wanted", "true");
        }

        Assert.Equal(8, Texts(raw).Count);
        Assert.True(exact.TryPeek(out var peeked));
        using (peeked)
            Assert.Equal("true", peeked.Text);
        Assert.Equal(["true", "true"], Texts(exact));
    }

    [Fact]
    public void BloomMask_SeveralGenerations_UsesTheSignalsOrTheLast()
    {
        var bus = Connect();
        bus.Subscribe("so that the library checks too");
        bus.Subscribe(MatchRule.BloomMask([.. bus.Bloom.Hash("old"), .. bus.Bloom.Hash("new")]));
        foreach (string text in (string[])["old", "new"])
        {
            for (ulong generation = 0; generation < 3; generation++)
                bus.Publish(Signal.FromBloomFilter(bus.Bloom.Hash(text), generation), $"{text}{generation}");
        }
        Assert.Equal(["old0", "new1", "new2"], Texts(bus));
        Refused(Errno.EDOM, () => bus.Subscribe(MatchRule.BloomMask(new byte[8])));
    }

    [Fact]
    public void Match_ReplacedAndRemoved_SelectsBySenderNameOrDestination()
    {
        var (named, plain, bus) = (Connect(), Connect(), Connect());
        named.AcquireName(Name);

        bus.AddMatch(1, "topic", MatchRule.Sender(plain.Id));
        Assert.Equal(["plain", "direct"], Heard());
        bus.ReplaceMatch(1, MatchRule.Sender(Name));
        Assert.Equal(["named"], Heard());
        bus.ReplaceMatch(1, MatchRule.Destination(bus.Id));
        Assert.Equal(["direct"], Heard());
        bus.RemoveMatch(1);
        Assert.Empty(Heard());
        Refused(Errno.EBADSLT, () => bus.RemoveMatch(1));

        List<string> Heard()
        {
            named.Publish("topic", "named");
            plain.Publish("topic", "plain");
            plain.Send(bus.Id, "direct", new() { Signal = "topic" });
            return Texts(bus);
        }
    }

    [Fact]
    public void Notifications_PeerComesAndGoes_ArriveAsValues()
    {
        var (watcher, heir) = (Connect(), Connect());
        watcher.Subscribe(MatchRule.ConnectionAdded());
        watcher.Subscribe(MatchRule.NameAdded(Name));
        watcher.Subscribe(MatchRule.NameChanged(newOwner: heir.Id));
        watcher.Subscribe(MatchRule.NameRemoved(oldOwner: heir.Id));
        var peer = Connect();
        watcher.Subscribe(MatchRule.ConnectionRemoved(peer.Id));
        peer.AcquireName("com.example.Unwatched");
        peer.AcquireName(Name);
        heir.AcquireName(Name, NameFlags.Queue);
        peer.Dispose();
        heir.Dispose();

        NameOwner first = new(peer.Id, NameFlags.None), second = new(heir.Id, NameFlags.Queue);
        Assert.Equal(
            [
                new ConnectionAdded(peer.Id, ConnectionKind.Ordinary), new NameAdded(Name, first),
                new NameChanged(Name, first, second),
                new ConnectionRemoved(peer.Id, ConnectionKind.Ordinary), new NameRemoved(Name, second),
            ],
            Drain(watcher, message => message.Notification));
    }

    [Fact]
    public void Publish_SubscriberIsFull_RaisesItsDropCount()
    {
        var (publisher, subscriber) = (Connect(), Connect());
        subscriber.Subscribe("topic");
        publisher.SendBatch(Destination.Broadcast, new ReadOnlyMemory<byte>[2000], new() { Signal = "topic" });
        Assert.NotEqual(0UL, subscriber.DroppedMessages);
        Assert.Equal(2000UL, (ulong)Texts(subscriber).Count + subscriber.DroppedMessages);
    }

    [Theory]
    [InlineData("")]
    [InlineData("a\0b")]
    public void Topic_EmptyOrWithNul_IsRejected(string topic)
    {
        Assert.Throws<ArgumentException>(() => new Signal(topic));
        Assert.Throws<ArgumentException>(() => MatchRule.Topic(topic));
    }
}
