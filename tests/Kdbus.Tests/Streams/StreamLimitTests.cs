using Kdbus.Core.Accounting;
using Kdbus.Linux;
using Kdbus.Protocol;
using Kdbus.Protocol.Native;
using Kdbus.Streams.Ports;
using Kdbus.Transport;

namespace Kdbus.Tests.Streams;

public sealed class StreamLimitTests()
    : StreamTest(new Limits { StreamsPerUser = 2, SubscriptionsPerUser = 3, StreamBytesPerUser = 1_000_000 })
{
    [Fact]
    public void Sample_LargerThanTheStreamAllows_IsRefusedWithBothSizes() => Assert.Equal(
        $"Cannot publish on stream {Name}: the sample has 65 bytes, and the limit is 64.",
        Refused(Errno.EMSGSIZE, () => Open().Loan(65)).Message);

    [Fact]
    public void Stream_PastAMemoryLimit_IsRefusedWithBothSizes()
    {
        Assert.EndsWith(
            "needs 1642496 bytes, and the limit for all is 1000000.",
            Refused(Errno.ENOMEM, () => Open(new() { MaxSampleSize = 16384 })).Message);
        Assert.EndsWith(
            "needs 107374186496 bytes, and the limit is 68719476736.",
            Refused(Errno.ENOMEM, () => Open(new() { MaxSampleSize = 1 << 30 })).Message);
        Assert.StartsWith(
            "MaxDepth is 65537, and must be from 1 to 65536.",
            Assert.Throws<ArgumentOutOfRangeException>(() => Open(Small with { MaxDepth = 65537 })).Message);
    }

    [Fact]
    public void Ports_PastTheLimitsOfAUser_AreRefused()
    {
        var bus = Connect();
        Open();
        Refused(Errno.EEXIST, () => Open());
        Refused(Errno.EINVAL, () => bus.CreatePublisher("nodots", Small));
        bus.CreatePublisher("com.example.Second", Small);
        Assert.EndsWith("the limit is 2.", Refused(Errno.EMFILE, () => bus.CreatePublisher("com.example.Third", Small)).Message);
        StreamSubscriber[] subscribers = [Subscribe(), Subscribe(), Subscribe()];
        Assert.EndsWith("the limit is 3.", Refused(Errno.EMFILE, () => Subscribe()).Message);
        subscribers[0].Dispose();
        Assert.True(Subscribe().HasPublisher);
    }

    [Fact]
    public void Subscriber_ThatDoesNotSuitTheStream_IsRefusedWhicheverStartsFirst()
    {
        var (deep, holding) = (Subscribe(new() { Depth = 9 }), Subscribe(HoldsBack));
        Open(Small with { MaxSubscribers = 1 });

        Assert.EndsWith("it is 9, and the limit is 8.", Refused(Errno.EINVAL, () => deep.Receive()).Message);
        Assert.EndsWith("it is 9, and the limit is 8.", Refused(Errno.EINVAL, () => Subscribe(new() { Depth = 9 })).Message);
        Refused(Errno.EPERM, () => holding.Receive());
        Refused(Errno.EPERM, () => Subscribe(HoldsBack));
        deep.Dispose();
        Subscribe();
        Assert.EndsWith("the limit is 1.", Refused(Errno.EMFILE, () => Subscribe()).Message);
    }

    [Fact]
    public void Monitor_CannotUseStreams() =>
        Refused(Errno.EOPNOTSUPP, () => Connect(new() { Kind = ConnectionKind.Monitor }).CreateSubscriber(Name));

    [Fact]
    public void Broker_ThatAnnouncesNoStreams_GivesAClearError()
    {
        Assert.True(Memfd.TryMapNew("old-channel", ChannelLayout.Size, Seals.FixedSize, out var file, out var memory));
        memory.At<ChannelHeader>(0).Features = BrokerFeatures.All & ~BrokerFeatures.Streams;
        var (channel, shape) = (new Channel(file, memory, spin: false), Small.ToShape());

        Assert.Equal(
            $"Cannot open stream {Name}: the broker is too old to have data streams.",
            Refused(Errno.EOPNOTSUPP, () => Blocking.Result(PublisherPort.OpenAsync(channel, Name, shape, true))).Message);
        Refused(Errno.EOPNOTSUPP, () => Blocking.Result(SubscriberPort.OpenAsync(channel, Name, default, true)));
    }

    [Theory]
    [InlineData(false, 0)]
    [InlineData(true, -4096)]
    public void Arena_WithoutItsSealOrSize_IsRefused(bool isSealed, int extraBytes)
    {
        var (channel, shape) = (Connect().Lanes.Channel, Small.ToShape());
        var seals = isSealed ? Seals.OnlyMakerWrites : Seals.FixedSize;
        Assert.True(Memfd.TryMapNew("arena", shape.ArenaSize + extraBytes, seals, out var file, out var memory));
        var command = StreamCommands.For(channel, Name, "open") with { Shape = shape };

        Assert.Equal(Refusal.BadArena, Run(channel, Operation.OpenStream, command, file));
        Assert.Equal(Refusal.BadStreamOptions, Run(channel, Operation.OpenStream, command with { Shape = default }, file));
        memory.Unmap();
        file.Close();
    }

    [Fact]
    public void Port_OfAnotherConnection_CannotBeUsed()
    {
        var bus = Connect();
        Open();
        var command = new StreamCommand { Port = Assert.Single(bus.SurveyStreams()).Port };

        Assert.All(
            [Operation.FetchStream, Operation.MoveStream, Operation.EvictSubscriber, Operation.ClosePort],
            operation => Assert.Equal(Refusal.NoSuchPort, Run(bus.Lanes.Channel, operation, command)));
    }

    private static Refusal Run(Channel channel, Operation operation, StreamCommand command, Descriptor? file = null) =>
        Blocking.Result(StreamCommands.RunAsync(channel, operation, command, blocking: true, file)).Outcome.Refusal;
}
