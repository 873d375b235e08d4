using System.Runtime.InteropServices;

namespace Kdbus.Tests.Streams;

public sealed class StreamDeliveryTests : StreamTest
{
    [Fact]
    public void Sample_WrittenInPlace_ReachesEachSubscriberWithItsNumberAndPublisher()
    {
        var bus = Connect();
        var publisher = bus.CreatePublisher(Name, Small);
        StreamSubscriber[] subscribers = [Subscribe(), Subscribe()];
        using (var loan = publisher.Loan(64))
        {
            loan.As<Point>() = new Point(3, 4);
            loan.Truncate(16);
            loan.Publish();
        }

        Assert.All(subscribers, subscriber =>
        {
            using var sample = subscriber.Receive();
            byte[] copy = new byte[64];
            Assert.Equal((new Point(3, 4), new Point(3, 4), 16), (sample.As<Point>(), sample.Read<Point>(), sample.CopyTo(copy)));
            Assert.Equal((new Point(3, 4), 1UL, bus.Id), (MemoryMarshal.Read<Point>(copy), sample.Number, sample.Publisher));
            Assert.Equal((ulong)Environment.ProcessId, sample.PublisherAtConnect?.ProcessId);
        });
    }

    [Fact]
    public void Publisher_ThatWithholdsItsCredentials_ShowsOnlyItsId()
    {
        var subscriber = Subscribe();
        Publish(Connect(new() { SendMetadata = MetadataKinds.None }).CreatePublisher(Name, Small), "x");

        Assert.Null(subscriber.Receive().PublisherAtConnect);
    }

    [Theory]
    [InlineData(StreamOverflow.DropOldest, 1, "10")]
    [InlineData(StreamOverflow.DropOldest, 3, "8 9 10")]
    [InlineData(StreamOverflow.DropNewest, 3, "1 2 3")]
    public void Queue_WhenFull_LosesWhatItsSubscriberChose(StreamOverflow overflow, int depth, string kept)
    {
        var (publisher, subscriber) = (Open(), Subscribe(new() { Depth = depth, Overflow = overflow }));
        Publish(publisher, Numbers(1, 10));

        Assert.Equal((ulong)(10 - depth), subscriber.LostSamples);
        Assert.Equal(kept.Split(' '), Texts(subscriber));
        Publish(publisher, "next");
        Assert.Equal((11UL, (ulong)(10 - depth)), (subscriber.Receive().Number, subscriber.LostSamples));
    }

    [Fact]
    public async Task HoldBack_WhenTheQueueIsFull_WaitsUntilThereIsRoom()
    {
        var (publisher, subscriber) = (Open(Patient), Subscribe(HoldsBack));
        Publish(publisher, "1", "2");
        using var loan = publisher.Loan(1);
        loan.Payload[0] = (byte)'3';
        Assert.False(loan.TryPublish());
        using var cancellation = new CancellationTokenSource();
        var givenUp = loan.PublishAsync(cancellation.Token).AsTask();
        await cancellation.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => givenUp);

        var waiting = loan.PublishAsync().AsTask();
        Assert.False(waiting.IsCompleted);
        Assert.Equal("1", Next(subscriber));
        await waiting;
        Assert.Equal(["2", "3"], Texts(subscriber));
    }

    [Fact]
    public async Task HoldBack_WithSeveralThreadsOnEachSide_LosesNoSampleAndNoWakeUp()
    {
        const int Each = 1500;
        var publisher = Connect(new() { Spin = false }).CreatePublisher(Name, Patient);
        var subscriber = Connect(new() { Spin = false }).CreateSubscriber(Name, HoldsBack with { Depth = 1 });
        var writers = Task.WhenAll(Enumerable.Range(0, 3).Select(_ => OnThread(() => Publish(publisher, Numbers(0, Each)))));
        var readers = Enumerable.Range(0, 3).Select(
            _ => OnThread(() => subscriber.ReceiveAll().Select(sample => (int)sample.Number).Take(Each).ToList()));

        Assert.Equal(Enumerable.Range(1, 3 * Each), (await Task.WhenAll(readers)).SelectMany(numbers => numbers).Order());
        await writers;
    }

    [Fact]
    public async Task HoldBack_WhenAnotherLoanNoticesTheRoomFirst_StillEnds()
    {
        var (publisher, subscriber) = (Open(Patient), Subscribe(HoldsBack with { Depth = 1 }));
        Publish(publisher, "");
        for (int i = 0; i < 200; i++)
        {
            var waiting = publisher.Loan(0).PublishAsync();
            subscriber.Receive().Dispose();
            publisher.Loan(0).Dispose();
            await waiting;
        }

        Assert.Equal(201UL, subscriber.Receive().Number);
    }

    [Fact]
    public async Task Moves_WhileSamplesFlow_LoseAndRepeatNone()
    {
        var (publisher, subscriber) = (Open(Patient with { History = 2 }), Subscribe(HoldsBack));
        using var endpoint = CustomEndpoint.Create("sandbox", Broker.BusPath);
        var sandbox = Connect(path: endpoint.EndpointPath);
        using var stop = new CancellationTokenSource();
        var writer = OnThread(() =>
        {
            for (ulong number = 1; !stop.IsCancellationRequested; number++)
                publisher.Publish(number);
        });
        ulong expected = 1;
        for (int move = 0; move < 30; move++)
        {
            endpoint.SetPolicy(new NamePolicy(Name, PolicyGrant.World(AccessLevel.Talk)));
            using var revoked = sandbox.CreateSubscriber(Name);
            endpoint.SetPolicy();
            foreach (var sample in subscriber.ReceiveAll().Take(20))
                Assert.Equal((expected, expected++), (sample.Number, sample.Read<ulong>()));
        }

        Assert.Equal(0UL, subscriber.LostSamples);
        await stop.CancelAsync();
        subscriber.Dispose();
        await writer;
    }

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public async Task Subscribers_OfEveryKindAtOnce_SeeWholeSamplesInOrderAndCountTheRest(bool spin, bool awaits)
    {
        const int Count = 5000;
        var publisher = Connect(new() { Spin = spin }).CreatePublisher(Name, Patient with { MaxSampleSize = 512 });
        SubscriberOptions[] kinds =
            [HoldsBack, HoldsBack with { Depth = 1 }, new() { Depth = 1 }, new() { Depth = 3 }];
        var subscribers = kinds.Select(kind => Connect(new() { Spin = spin }).CreateSubscriber(Name, kind)).ToList();
        var readers = subscribers.Select(
            subscriber => awaits ? Task.Run(() => ReadAsync(subscriber)) : OnThread(() => Read(subscriber)));
        var counts = Task.WhenAll(readers);
        await Task.Run(async () =>
        {
            for (ulong number = 1; number <= Count; number++)
            {
                using var loan = publisher.Loan(512);
                MemoryMarshal.Cast<byte, ulong>(loan.Payload).Fill(number);
                if (awaits)
                    await loan.PublishAsync();
                else
                    loan.Publish();
            }
        });

        Assert.All((await counts).Zip(subscribers), pair => Assert.Equal((ulong)Count, pair.First + pair.Second.LostSamples));
        Assert.Equal((0UL, 0UL), (subscribers[0].LostSamples, subscribers[1].LostSamples));

        static bool IsLast(StreamSample sample, ref ulong previous)
        {
            Assert.True(sample.Number > previous);
            Assert.False(MemoryMarshal.Cast<byte, ulong>(sample.Payload).ContainsAnyExcept(previous = sample.Number));
            return previous == Count;
        }

        static ulong Read(StreamSubscriber subscriber)
        {
            ulong previous = 0;
            return (ulong)subscriber.ReceiveAll().TakeWhile(sample => !IsLast(sample, ref previous)).Count() + 1;
        }

        static async Task<ulong> ReadAsync(StreamSubscriber subscriber)
        {
            ulong previous = 0;
            return (ulong)await subscriber.ReceiveAllAsync().TakeWhile(sample => !IsLast(sample, ref previous)).CountAsync() + 1;
        }
    }

    [Fact]
    public void LateSubscriber_GetsTheHistoryThatFits_FromAnIdlePublisher()
    {
        var publisher = Open(Small with { History = 3 });
        Publish(publisher, Numbers(1, 5));
        var (deep, shallow) = (Subscribe(), Subscribe(new() { Depth = 2, Overflow = StreamOverflow.DropNewest }));
        var none = Subscribe(new() { ReceiveHistory = false });

        Assert.Equal(["3", "4", "5", "4", "5"], [Next(deep), Next(deep), Next(deep), Next(shallow), Next(shallow)]);
        Publish(publisher, "6");
        Assert.All([deep, shallow, none], subscriber => Assert.Equal(("6", 0UL), (Next(subscriber), subscriber.LostSamples)));
    }

    [Fact]
    public void HeldSamples_WhileEveryShareIsFull_StayUnchanged()
    {
        var publisher = Open(Small with { MaxSubscribers = 2, MaxDepth = 2, History = 2 });
        StreamSubscriber[] subscribers = [Subscribe(), Subscribe(new() { Overflow = StreamOverflow.DropNewest })];
        List<(StreamSample Sample, string Text)> held = [];
        foreach (var subscriber in subscribers)
        {
            for (int i = 0; i < 4; i++)
            {
                Publish(publisher, $"held {held.Count}");
                var sample = subscriber.Receive();
                held.Add((sample, TextOf(sample)));
            }
        }
        StreamLoan[] loans = [publisher.Loan(64), publisher.Loan(64), publisher.Loan(64)];
        Array.ForEach(loans, loan => loan.Payload.Clear());
        Publish(publisher, Numbers(1, 100));

        Assert.All(held, pair => Assert.Equal(pair.Text, TextOf(pair.Sample)));
        Assert.Contains("4 samples are held", Assert.Throws<InvalidOperationException>(() => subscribers[0].Receive()).Message);
        publisher.Loan(1);
        Assert.Contains("4 loans are open", Assert.Throws<InvalidOperationException>(() => publisher.Loan(1)).Message);
    }

    [Fact]
    public void Buffers_OfASubscriberThatKeepsUp_AreReusedAtOnce()
    {
        var (publisher, subscriber) = (Open(new() { MaxSampleSize = 1 << 20 }), Subscribe());
        foreach (string text in Numbers(1, 50))
        {
            Publish(publisher, text);
            Assert.Equal(text, Next(subscriber));
        }

        Assert.Equal(1UL << 20, Assert.Single(Connect().SurveyStreams()).Statistics.UsedBytes);
    }

    [Fact]
    public void LoansAndSamples_AfterTheirEnd_ThrowAndDisposeHarmlessly()
    {
        var (publisher, subscriber) = (Open(), Subscribe());
        var loan = publisher.Loan(1);
        loan.Publish();
        var sample = subscriber.Receive();
        sample.Dispose();
        Publish(publisher, "second");
        var (second, open) = (subscriber.Receive(), publisher.Loan(2));
        sample.Dispose();
        loan.Dispose();

        Assert.Throws<ObjectDisposedException>(() => loan.Publish());
        Assert.Throws<ObjectDisposedException>(() => sample.Number);
        Assert.Equal(("second", 2), (TextOf(second), open.Payload.Length));
        Assert.Contains("6 bytes", Assert.Throws<InvalidDataException>(() => second.Read<Point>()).Message);
        Assert.Contains("needs 16", Assert.Throws<InvalidOperationException>(() => open.As<Point>()).Message);
    }

    [Fact]
    public async Task Waits_WhenTimedOutCancelledOrDisposed_End()
    {
        var subscriber = Subscribe();
        Assert.False(subscriber.TryReceive(out _, TimeSpan.FromMilliseconds(5)));
        using var cancellation = new CancellationTokenSource();
        Task[] cancelled =
            [subscriber.ReceiveAsync(cancellation.Token).AsTask(), OnThread(() => subscriber.Receive(cancellation.Token))];
        Task<int>[] loops = [subscriber.ReceiveAllAsync().CountAsync().AsTask(), OnThread(() => subscriber.ReceiveAll().Count())];
        await cancellation.CancelAsync();
        foreach (var wait in cancelled)
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => wait);
        subscriber.Dispose();

        Assert.All(await Task.WhenAll(loops), count => Assert.Equal(0, count));
    }

    [Fact]
    public void Samples_WhileTheBrokerIsStopped_StillFlow()
    {
        var (publisher, subscriber) = (Open(), Subscribe());
        Publish(publisher, "before");
        Assert.Equal("before", Next(subscriber));
        using var stop = StopBroker();
        Publish(publisher, "during");

        Assert.Equal("during", Next(subscriber));
    }

    [Theory]
    [InlineData("blocking")]
    [InlineData("awaited")]
    public void Samples_OnceWarm_AllocateNothing(string mode)
    {
        using var peer = StartPeer();

        Assert.Equal("0", peer.Ask($"allocate {mode}"));
    }

    private readonly record struct Point(long X, long Y);
}
