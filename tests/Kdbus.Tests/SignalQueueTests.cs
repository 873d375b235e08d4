using Kdbus.Core.Accounting;
using Kdbus.Protocol;
using Kdbus.Protocol.Native;
using Kdbus.Transport;

namespace Kdbus.Tests;

/// <summary>The room that a subscriber has for signals, and what it leaves to other messages.</summary>
public class SignalQueueTests : BusTest
{
    private const string Topic = "topic";
    private const int Burst = 20_000;

    [Theory]
    [InlineData(null, 256)]
    [InlineData(1, 1)]
    [InlineData(Burst, Burst)]
    [InlineData(65_536, 65_536)]
    public void Depth_SubscriberDoesNotRead_KeepsThatManyAndCountsTheRest(int? depth, int kept)
    {
        var subscriber = Subscriber(depth is null ? new() : new() { SignalQueueDepth = depth.Value });
        ulong first = Flood(Connect(), kept + 3, size: 64);

        Assert.Equal(3UL, subscriber.DroppedMessages);
        Assert.Equal(Enumerable.Range(0, kept).Select(i => first + (ulong)i), Drain(subscriber, signal => signal.Cookie));
    }

    [Fact]
    public void Depth_InTheSmallestPool_HoldsSignalsOfTheDocumentedSize()
    {
        var subscriber = Subscriber(new() { SignalQueueDepth = 1000, PoolSize = Environment.SystemPageSize });
        Flood(Connect(), 1000, size: 800);
        Assert.Equal((1000, 0UL), (Drain(subscriber, signal => signal.Cookie).Count, subscriber.DroppedMessages));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(-1)]
    [InlineData(65_537)]
    public void Depth_OutOfRange_IsRejected(int depth) => Assert.Equal(
        nameof(ConnectOptions.SignalQueueDepth),
        Assert.Throws<ArgumentOutOfRangeException>(() => new ConnectOptions { SignalQueueDepth = depth }).ParamName);

    [Fact]
    public async Task Depth_OverTheLimitInTheChannel_IsRefusedByTheBroker()
    {
        using var channel = ChannelFactory.Open(Broker.BusPath, spin: false);
        channel.Memory.Header.SignalQueueDepth = SignalLimits.MaxQueueDepth + 1;
        var hello = await channel.Commands.RunAsync(Command.Hello, new ConnectOptions().ToHello(), blocking: false);
        Assert.Equal(Refusal.SignalQueueTooDeep, hello.Refusal);
    }

    [Fact]
    public void Depth_IsChargedToTheUsersPools()
    {
        using var broker = Kdbus.Broker.BusBroker.Start(new() { Limits = new Limits { PoolBytesPerUser = 100 << 20 } });
        var deep = new ConnectOptions { SignalQueueDepth = Burst };
        using (Connect(deep, broker.BusPath))
            Refused(Errno.ENOMEM, () => Connect(deep, broker.BusPath));
        Connect(deep, broker.BusPath).Dispose();
    }

    [Theory]
    [InlineData(0)]
    [InlineData(100_000)]
    public void FullOfSignals_ByCountOrByBytes_LeavesAllRoomForOtherMessages(int signalSize)
    {
        var (sender, subscriber) = (Connect(new() { Lanes = false }), Subscriber(new()));
        Flood(sender, 300, signalSize);
        Assert.NotEqual(0UL, subscriber.DroppedMessages);

        sender.Send(subscriber.Id, new byte[2 << 20], new() { ExpectReply = true });
        Assert.Equal(255, Fill(sender, subscriber));
        List<bool> areSignals = Drain(subscriber, message => message.IsSignal);
        Assert.Equal([.. Enumerable.Repeat(true, 300 - (int)subscriber.DroppedMessages), .. new bool[256]], areSignals);
    }

    [Fact]
    public void HeldSignals_FillTheirAreaOfThePool_LeaveRoomForACall()
    {
        var (sender, subscriber) = (Connect(), Subscriber(new() { PoolSize = 1 << 20 }));
        List<Message> held = [];
        while (subscriber.DroppedMessages == 0)
        {
            sender.Publish(Topic, new byte[10_000]);
            if (subscriber.TryReceive(out Message signal))
                held.Add(signal);
        }

        sender.Send(subscriber.Id, new byte[170_000], new() { ExpectReply = true });
        Assert.Equal([true], Drain(subscriber, message => message.IsCall));
        held.ForEach(signal => signal.Dispose());
    }

    [Fact]
    public void FullOfMessages_StillTakesSignals()
    {
        var (sender, subscriber) = (Connect(new() { Lanes = false }), Subscriber(new()));
        Fill(sender, subscriber);
        sender.Publish(Topic, "last");
        Assert.Equal(("last", 0UL), (Texts(subscriber)[^1], subscriber.DroppedMessages));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Burst_ToRunningReaders_ArrivesWholeAndInOrder(bool awaits)
    {
        BusConnection[] subscribers = [.. Enumerable.Range(0, 4).Select(_ => Subscriber(new() { SignalQueueDepth = Burst }))];
        Task[] readers = [.. subscribers.Select(bus => awaits ? ReadAsync(bus) : OnThread(() => Read(bus)))];
        var publisher = Connect();
        Signal signal = Topic;
        await OnThread(() =>
        {
            for (int i = 0; i < Burst; i++)
                publisher.Publish(signal, BitConverter.GetBytes(i));
        });

        await Task.WhenAll(readers);
        Assert.All(subscribers, bus => Assert.Equal(0UL, bus.DroppedMessages));

        static void Read(BusConnection bus)
        {
            for (int i = 0; i < Burst; i++)
                Check(bus.Receive(), i);
        }

        static async Task ReadAsync(BusConnection bus)
        {
            for (int i = 0; i < Burst; i++)
                Check(await bus.ReceiveAsync().ConfigureAwait(false), i);
        }

        static void Check(Message message, int number)
        {
            using (message)
                Assert.Equal(number, BitConverter.ToInt32(message.Payload));
        }
    }

    [Theory]
    [InlineData(4, 256)]
    [InlineData(40, 20)]
    [InlineData(300, 4)]
    public void StalledTopics_HoldMemfds_OtherConnectionsOfTheUserStillSendThem(int topics, int framesEach)
    {
        var publisher = Connect();
        using var frame = SealedMemfd.Create("frame"u8);
        for (int topic = 0; topic < topics; topic++)
        {
            Connect(new() { PoolSize = 1 << 20 }).Subscribe($"camera{topic}");
            for (int i = 0; i < framesEach; i++)
                publisher.Publish($"camera{topic}", PayloadPart.Memfd(frame));
        }
        AssertMemfdsStillPass();
    }

    [Fact]
    public void StalledReceivers_HoldMemfds_AreRefusedMoreBeforeOthersAre()
    {
        var sender = Connect();
        using var frame = SealedMemfd.Create("frame"u8);
        int[] taken = [.. Enumerable.Range(0, 5).Select(_ => SendUntilRefused(Connect()))];

        Assert.Equal([256, 256, 16, 16, 16], taken);
        AssertMemfdsStillPass();

        int SendUntilRefused(BusConnection receiver)
        {
            int count = 0;
            Refused(Errno.ENOBUFS, () =>
            {
                for (; ; count++)
                    sender.Send(receiver.Id, PayloadPart.Memfd(frame));
            });
            return count;
        }
    }

    [Fact]
    public async Task Send_WaitsForRoomOverTheAllowance_GoesOnWhenTheReceiverReads()
    {
        var (sender, slow) = (Connect(), Connect());
        using var frame = SealedMemfd.Create("frame"u8);
        foreach ((BusConnection receiver, int count) in new[] { (Connect(), 256), (Connect(), 256), (slow, 16) })
        {
            for (int i = 0; i < count; i++)
                sender.Send(receiver.Id, PayloadPart.Memfd(frame));
        }

        Task waiting = sender.SendAsync(slow.Id, PayloadPart.Memfd(frame), WaitForRoom).AsTask();
        await sender.GetPeerInfoAsync(slow.Id);
        Assert.False(waiting.IsCompleted);
        slow.Receive().Dispose();
        await waiting;
        Assert.Equal(16, Texts(slow).Count);
    }

    [Fact]
    public void QueuedMemfds_FollowTheirNameWhileTheSenderIsShort_AreAllKept()
    {
        const string name = "com.example.Camera";
        var (sender, service) = (Connect(), Connect());
        var activator = Connect(new() { Kind = ConnectionKind.Activator, Name = name });
        using var frame = SealedMemfd.Create("frame"u8);
        (Destination, int)[] sends = [(name, 40), (Connect().Id, 256), (Connect().Id, 216), (Connect().Id, 16)];
        foreach ((Destination receiver, int count) in sends)
        {
            for (int i = 0; i < count; i++)
                sender.Send(receiver, PayloadPart.Memfd(frame));
        }

        service.AcquireName(name);
        service.ReleaseName(name);
        Assert.Equal((0UL, 0UL), (service.DroppedMessages, activator.DroppedMessages));
        service.AcquireName(name);
        Assert.Equal(40, Texts(service).Count);
    }

    [Fact]
    public void Survey_QueuedMemfds_CountByTheirSize()
    {
        var (sender, subscriber) = (Connect(), Subscriber(new()));
        using var frame = SealedMemfd.Create(new byte[1 << 20]);
        sender.Publish(Topic, PayloadPart.Memfd(frame));
        sender.Send(subscriber.Id, PayloadPart.Memfd(frame));

        Assert.Equal(2UL, Queue().Messages);
        Assert.InRange(Queue().Bytes, 2UL << 20, (2UL << 20) + 1024);
        Texts(subscriber);
        Assert.Equal(default, Queue());

        QueueUse Queue() => sender.TakeSurvey().Peers.Single(peer => peer.Id == subscriber.Id).Queue;
    }

    private static ulong Flood(BusConnection publisher, int count, int size) => publisher.SendBatch(
        Destination.Broadcast, [.. Enumerable.Repeat<ReadOnlyMemory<byte>>(new byte[size], count)], new() { Signal = Topic });

    private BusConnection Subscriber(ConnectOptions options)
    {
        var subscriber = Connect(options);
        subscriber.Subscribe(Topic);
        return subscriber;
    }

    private void AssertMemfdsStillPass()
    {
        var (sender, receiver) = (Connect(), Connect());
        using var memfd = SealedMemfd.Create("unrelated"u8);
        sender.Send(receiver.Id, PayloadPart.Memfd(memfd));
        Assert.Equal(["unrelated"], Texts(receiver));
    }
}
