using Kdbus.Protocol.Native;

namespace Kdbus.Broker.AfBus;

/// <summary>
/// Limits how often a socket that only listens to a stream of multicasts is woken, since waking every reader for every packet
/// costs far more than the packets do. The first packet of a stream is not delayed, and nor is a reader that answers.
/// </summary>
internal sealed class WakeThrottle
{
    private const ulong IntervalNanoseconds = 500_000;

    private ulong _nextWake;

    /// <summary>Whether a wake-up is being delayed.</summary>
    public bool IsDelaying { get; private set; }

    public bool IsDue(ulong now) => IsDelaying && now >= _nextWake;

    /// <summary>Lets the next wake-up through without delay.</summary>
    public void SkipDelay() => _nextWake = 0;

    /// <summary>Decides whether the wake-up for these reasons is to be delayed.</summary>
    public bool ShouldDelay(WakeReasons reasons, ulong now)
    {
        bool onlyListens = (reasons & WakeReasons.AnyCompletion) == 0;
        bool hasPackets = (reasons & WakeReasons.Message) != 0;
        IsDelaying = onlyListens && hasPackets && now < _nextWake;
        if (!onlyListens)
            SkipDelay();
        else if (hasPackets && !IsDelaying)
            _nextWake = now + IntervalNanoseconds;
        return IsDelaying;
    }
}
