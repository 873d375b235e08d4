using Kdbus.Broker.Native.Channels;
using Kdbus.Core.Accounting;
using Kdbus.Core.Pools;

namespace Kdbus.Broker.Tests;

/// <summary>When a subscriber is woken, on a clock of the test's own.</summary>
public sealed class SignalThrottleTests : IDisposable
{
    private const ulong Microsecond = 1000;

    private static readonly QueuedMessage Small =
        new() { Destination = ConnectionId.Broadcast, Charge = new Charge(300, IsInSignalQueue: true) };

    private readonly Channel _channel;
    private SignalThrottle _throttle;
    private ulong _now = 1_000_000_000;

    public SignalThrottleTests()
    {
        Assert.True(Memfd.TryMapNew("test", ChannelLayout.Size, Seals.FixedSize, out Descriptor file, out Mapping memory));
        file.Close();
        _channel = new Channel(memory);
        _throttle = new SignalThrottle(_channel, 20_000);
    }

    private bool SaysNotToPoll => _channel.Header.WakesInBatches != 0;

    public void Dispose() => _channel.Dispose();

    [Theory]
    [InlineData(20_000, 2, 256)]
    [InlineData(256, 2, 64)]
    [InlineData(20_000, 10, 101)]
    [InlineData(127, 2, 1)]
    [InlineData(20_000, 101, 1)]
    public void Stream_WakesOnceForAQuarterOfTheQueueOrAMillisecond(int depth, ulong gap, int batch)
    {
        _throttle = new SignalThrottle(_channel, depth);
        Assert.Equal(SignalThrottle.MinStreak, CountWakes(SignalThrottle.MinStreak, gap));
        for (int i = 0; i < 5; i++)
            Assert.Equal((0, 1), (CountWakes(batch - 1, gap), CountWakes(1, gap)));
        Assert.Equal(batch > 1, SaysNotToPoll);
    }

    [Fact]
    public void Pause_EndsTheBatch()
    {
        StartBatch();
        Assert.False(_throttle.IsDue(_now + SignalThrottle.PauseNanoseconds - 1));
        Assert.True(_throttle.IsDue(_now + SignalThrottle.PauseNanoseconds));
        Assert.False(_throttle.ShouldDelay(WakeReasons.Message, _now + SignalThrottle.PauseNanoseconds));

        Assert.Equal(1, CountWakes(1, gap: 2000));
        Assert.False(SaysNotToPoll);
    }

    [Theory]
    [InlineData(7, 300, false)]
    [InlineData(7, 300, true)]
    [InlineData(ulong.MaxValue, SignalQueue.BytesPerSignal + 8, true)]
    public void OtherMessage_WakesAtOnce(ulong destination, long bytes, bool isSignal)
    {
        StartBatch();
        _throttle.OnQueued(new() { Destination = new(destination), Charge = new(bytes, IsInSignalQueue: isSignal) }, _now);
        Assert.False(_throttle.ShouldDelay(WakeReasons.Message, _now));
        Assert.False(SaysNotToPoll);
    }

    [Fact]
    public void Completion_WakesAtOnce()
    {
        StartBatch();
        Assert.False(_throttle.ShouldDelay(WakeReasons.Message | ChannelLayout.WakeReasonOf(0), _now));
        Assert.False(SaysNotToPoll);
    }

    [Fact]
    public void StreamTooSlowForBatches_IsSeldomDelayed()
    {
        const int Signals = 100_000;
        Assert.InRange(CountWakes(Signals, gap: 50), Signals * 99 / 100, Signals);
    }

    [Theory]
    [InlineData(SignalThrottle.MinDepthForTasks - 1, 100)]
    [InlineData(SignalThrottle.MinDepthForTasks, SignalThrottle.MinStreak)]
    public void AwaitingSubscriber_GetsBatchesOnlyWithADeepQueue(int depth, int wakes)
    {
        _throttle = new SignalThrottle(_channel, depth);
        _channel.Header.SocketSleepers = WakeReasons.Message;
        Assert.Equal(wakes, CountWakes(100, gap: 2));
    }

    private void StartBatch()
    {
        CountWakes(SignalThrottle.MinStreak + 1, gap: 2);
        Assert.True(_throttle.IsDelaying && SaysNotToPoll);
    }

    /// <summary>Queues signals, each so many microseconds after the last, and flushes after each.</summary>
    private int CountWakes(int signals, ulong gap) => Enumerable.Range(0, signals).Count(_ =>
    {
        _throttle.OnQueued(Small, _now += gap * Microsecond);
        return !_throttle.ShouldDelay(WakeReasons.Message, _now);
    });
}
