using System.Diagnostics;
using Kdbus.Linux;
using Kdbus.Protocol;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests.Streams;

public sealed class StreamLifetimeTests : StreamTest
{
    [Fact]
    public async Task Subscriber_ThatStartsFirst_FollowsEachPublisher()
    {
        var subscriber = await Connect().CreateSubscriberAsync(Name);
        var first = subscriber.ReceiveAsync().AsTask();
        Assert.False(subscriber.HasPublisher);
        using (var publisher = await Connect().CreatePublisherAsync(Name, Small))
            Publish(publisher, "a", "b");
        Assert.Equal("a", TextOf(await first));
        Assert.False(subscriber.HasPublisher);
        Publish(Open(new() { MaxSampleSize = 100_000 }), "c");

        Assert.Equal(["b", "c"], Texts(subscriber));
        Assert.Equal((true, 0UL), (subscriber.HasPublisher, subscriber.LostSamples));
    }

    [Fact]
    public void LatestOnly_AcrossARestart_GetsOnlyTheLatest()
    {
        var subscriber = Subscribe(new() { Depth = 1 });
        using (var first = Open())
            Publish(first, "old");
        Publish(Open(), "new");

        Assert.Equal(["new"], Texts(subscriber));
        Assert.Equal(1UL, subscriber.LostSamples);
    }

    [Fact]
    public void Publisher_ThatIsKilled_LeavesItsSamplesAndItsName()
    {
        var (subscriber, monitor) = (Subscribe(), Connect(new() { Kind = ConnectionKind.Monitor }));
        using var peer = StartPeer();
        var id = peer.Id;
        peer.Do($"open {Name}");
        peer.Do("publish one");
        peer.Do("publish two");
        using var held = subscriber.Receive();
        peer.Kill();

        var events = monitor.ReceiveAll().Select(message => message.Notification).Where(n => n is StreamOpened or StreamClosed);
        Assert.Equal([new StreamOpened(Name, id), new StreamClosed(Name, id)], events.Take(2));
        Publish(Open(), "three");
        Assert.Equal(["one", "two", "three"], [TextOf(held), .. Texts(subscriber)]);
    }

    [Fact]
    public async Task Subscriber_ThatIsKilledWhileItHoldsThePublisherBack_FreesItAndItsSeat()
    {
        var publisher = Open(Patient with { MaxSubscribers = 1 });
        using var peer = StartPeer();
        peer.Do($"subscribe {Name} HoldBackPublisher");
        Publish(publisher, "1");
        Assert.Equal("1", peer.Ask("hold"));
        Publish(publisher, "2", "3");
        Assert.False(publisher.Loan(1).TryPublish());
        var waiting = OnThread(() => Publish(publisher, "4"));
        peer.Kill();
        await waiting;

        var successor = Subscribe();
        Publish(publisher, "5");
        Assert.Equal(["5"], Texts(successor));
    }

    [Fact]
    public void Subscriber_ThatIsStopped_HoldsOnlyItsShare()
    {
        var (publisher, other) = (Open(), Subscribe());
        using var peer = StartPeer();
        string pid = peer.Ask("pid");
        peer.Do($"subscribe {Name} DropOldest");
        Signal("STOP", pid);
        foreach (string text in Numbers(1, 1000))
        {
            Publish(publisher, text);
            Assert.Equal(text, Next(other));
        }
        Signal("CONT", pid);

        Assert.Equal(("999", "1000", "998"), (peer.Ask("receive"), peer.Ask("receive"), peer.Ask("lost")));
        Assert.Equal(3UL * 64, Assert.Single(Connect().SurveyStreams()).Statistics.UsedBytes);
    }

    [Fact]
    public void Subscriber_ThatIsStoppedThroughManyRestarts_CountsWhatItMissed()
    {
        using var peer = StartPeer();
        string pid = peer.Ask("pid");
        peer.Do($"subscribe {Name} DropNewest");
        Signal("STOP", pid);
        foreach (string text in Numbers(1, 10))
        {
            using var publisher = Open();
            Publish(publisher, text);
        }
        Signal("CONT", pid);

        Assert.Equal(Numbers(7, 4), Enumerable.Range(0, 4).Select(_ => peer.Ask("receive")));
        Assert.Equal("6", peer.Ask("lost"));
    }

    [Fact]
    public async Task Ports_WhenTheBrokerStops_Fail()
    {
        var (publisher, subscriber) = (Open(), Subscribe());
        var waiting = subscriber.ReceiveAsync().AsTask();
        Broker.Dispose();

        await RefusedAsync(Errno.ECONNRESET, waiting);
        Refused(Errno.ECONNRESET, () => publisher.Loan(1));
    }

    [Fact]
    public void Sample_WhoseBufferIsReusedAfterItsConnectionHasLeft_CannotBeRead()
    {
        var (publisher, bus) = (Open(), Connect());
        var subscriber = bus.CreateSubscriber(Name);
        Publish(publisher, "held");
        using var sample = subscriber.Receive();
        Assert.True(bus.TryByeBye());
        Publish(publisher, "next");

        Refused(Errno.ECONNRESET, () => sample.CopyTo(new byte[4]));
        Refused(Errno.ECONNRESET, () => subscriber.Receive());
    }

    [Fact]
    public void Publisher_ThatIsHeldBackAnewByAnotherLoan_WakesTheThreadThatHadNoLinkToSleepOn()
    {
        var bus = Connect();
        var (publisher, subscriber) = (bus.CreatePublisher(Name, Patient), Subscribe(HoldsBack));
        Publish(publisher, "1", "2");
        using StreamLoan sleeping = publisher.Loan(1), trying = publisher.Loan(1);

        // These are the steps of a thread that falls asleep just after the queue had room.
        ref uint sequence = ref bus.Lanes.Channel.Memory.Header.WakeSequence;
        uint before = sequence;
        Assert.Equal(0, publisher.Port.ArmForThread(new FutexWaiter[1]));
        Assert.False(trying.TryPublish());
        Assert.False(publisher.Port.IsMet());

        Assert.NotEqual(before, sequence);
        Assert.Equal(["1", "2"], Texts(subscriber));
    }

    [Fact]
    public async Task Subscriber_ThatTheBrokerRefusesAFetch_StopsHoldingThePublisherBack()
    {
        var (publisher, subscriber) = (Open(Patient), Subscribe(HoldsBack));
        Publish(publisher, "1", "2");
        var waiting = publisher.Loan(1).PublishAsync().AsTask();
        subscriber.Port.Fail(Refusal.HeldDescriptorsExceeded, limit: 0);

        await waiting;
        Assert.Equal(0, publisher.SubscriberCount);
    }

    [Fact]
    public void Charges_AfterAllPortsHaveClosed_AreReturned()
    {
        var (bus, other) = (Connect(), Connect());
        var publisher = bus.CreatePublisher(Name, Patient);
        other.CreateSubscriber(Name, HoldsBack);
        other.CreateSubscriber("com.example.Absent");
        var account = OnBus(state => state.Find(bus.Id).Account);
        Assert.Equal(Patient.ToShape().ArenaSize, OnBus(_ => account.StreamBytes.Used));
        publisher.Dispose();
        other.Dispose();

        Assert.Equal([0L, 0, 0, 0, 0], OnBus(_ => new[]
        {
            account.Streams.Used, account.StreamBytes.Used, account.StreamSubscriptions.Used, account.LinkDescriptors.Used,
            account.HeldDescriptors.Used,
        }));
    }

    [Fact]
    public void Survey_ShowsEachStreamWithItsTrafficMemoryAndLosses()
    {
        var bus = Connect();
        var publisher = bus.CreatePublisher(Name, Small);
        Subscribe(new() { Depth = 1 });
        Publish(publisher, "one", "two", "three");
        for (int i = 0; i < StreamRecord.PageLength; i++)
            bus.CreatePublisher($"{Name}{i}", Small);

        var streams = Connect().SurveyStreams();
        Assert.Equal(StreamRecord.PageLength + 1, streams.Select(stream => $"{stream.Name}").Distinct().Count());
        var first = streams[0];
        Assert.Equal((Name, bus.Id, 1, Small.ToShape()), ($"{first.Name}", first.Publisher, first.Subscribers, first.Shape));
        Assert.Equal(new StreamStatistics(new TrafficCounts(3, 11), Lost: 2, UsedBytes: 128), first.Statistics);
    }

    private static void Signal(string signal, string pid)
    {
        using var kill = Process.Start("sh", ["-c", $"kill -{signal} {pid}"]);
        kill.WaitForExit();

        // The signal takes effect a moment after it was sent.
        bool IsStopped(string task) => File.ReadAllText($"{task}/stat").Split(") ")[^1][0] == 'T';
        if (signal == "STOP")
            Assert.True(SpinWait.SpinUntil(() => Directory.GetDirectories($"/proc/{pid}/task").All(IsStopped), Patience));
    }
}
