using Kdbus.Broker.Clients;
using Kdbus.Core.Pools;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Channels;

/// <summary>
/// Wakes a subscriber in batches while small broadcasts come in quick succession, and tells it not to poll meanwhile. Subscribers
/// that follow such a stream signal by signal take the processors from its publisher and the broker, and switching between them
/// costs several times as much as the signals do. Batching ends as soon as the subscriber does or gets anything else. If the
/// batches stay small, it ends too, and it then takes a longer stream to start it again.
/// </summary>
/// <param name="channel">The subscriber's channel.</param>
/// <param name="depth">The depth of its queue for signals.</param>
internal sealed class SignalThrottle(Channel channel, long depth) : IWakeThrottle
{
    public const ulong MaxDelayNanoseconds = 1_000_000;

    /// <summary>A batch also ends when no signal has come for this long.</summary>
    public const ulong PauseNanoseconds = 200_000;

    /// <summary>Batching starts after this many signals, at first.</summary>
    public const int MinStreak = 16;

    /// <summary>A smaller batch does not pay for its delay.</summary>
    public const int MinBatch = 32;

    /// <summary>A task takes so long to wake that a queue with less depth than this would overflow meanwhile.</summary>
    public const int MinDepthForTasks = 1024;

    private const int MaxStreak = 16384;
    private const int MaxSmallBatches = 2;
    private const ulong MaxGapToStartNanoseconds = 100_000;
    private const ulong MaxGapNanoseconds = 1_000_000;

    // The rest of the queue and of the offer ring is for what arrives while the subscriber wakes up.
    private readonly long _maxBatch = Math.Min(depth / 4, ChannelLayout.OfferSlots / 2);
    private int _streak;
    private int _streakToStart = MinStreak;
    private int _batch;
    private int _smallBatches;
    private ulong _lastSignal;
    private ulong _due;
    private bool _isBatching;

    public bool IsDelaying { get; private set; }

    private bool IsAwaited => (channel.Header.SocketSleepers & WakeReasons.Message) != 0;

    public bool IsDue(ulong now) => IsDelaying && IsOver(now);

    public void OnQueued(QueuedMessage message, ulong now)
    {
        bool isOfStream = message.Destination == ConnectionId.Broadcast
            && message is { Files: null, Charge: { IsInSignalQueue: true, Bytes: <= SignalQueue.BytesPerSignal } };
        if (!isOfStream || now - _lastSignal > (_isBatching ? MaxGapNanoseconds : MaxGapToStartNanoseconds))
            Stop();
        _lastSignal = now;
        if (!isOfStream || _maxBatch < MinBatch)
            return;
        if (!_isBatching && ++_streak > _streakToStart)
            SetBatching(true);
        if (_isBatching && _batch++ == 0)
            _due = now + MaxDelayNanoseconds;
    }

    public void SkipDelay() => _due = 0;

    public bool ShouldDelay(WakeReasons reasons, ulong now)
    {
        if ((reasons & WakeReasons.AnyCompletion) != 0)
            Stop();
        if (_batch > 0 && depth < MinDepthForTasks && IsAwaited)
            GiveUp(MaxStreak);
        IsDelaying = _batch > 0 && !IsOver(now);
        if (_batch > 0 && !IsDelaying)
            EndBatch();
        return IsDelaying;
    }

    private bool IsOver(ulong now) => _batch >= _maxBatch || now >= Math.Min(_due, _lastSignal + PauseNanoseconds);

    private void EndBatch()
    {
        if (_batch >= MinBatch)
            (_smallBatches, _streakToStart) = (0, MinStreak);
        else if (++_smallBatches > MaxSmallBatches)
            GiveUp(Math.Min(4 * _streakToStart, MaxStreak));
        _batch = 0;
    }

    private void GiveUp(int streakToStart)
    {
        _streakToStart = streakToStart;
        Stop();
    }

    private void Stop()
    {
        (_streak, _batch, _smallBatches) = (0, 0, 0);
        if (_isBatching)
            SetBatching(false);
    }

    private void SetBatching(bool isOn) => Volatile.Write(ref channel.Header.WakesInBatches, (_isBatching = isOn) ? 1u : 0u);
}
