using Kdbus.Protocol.Native;

namespace Kdbus.Broker.AfBus;

/// <summary>
/// Spaces out the wake-ups of a socket that only listens to a stream of multicasts, since waking every reader for every packet
/// costs far more than the packets do. The first of a stream is not delayed, and nor is a reader that answers.
/// </summary>
internal sealed class WakeThrottle
{
    private const ulong IntervalNanoseconds = 500_000;

    private ulong _nextWake;

    /// <summary>Whether news has been kept from the client.</summary>
    public bool IsHolding { get; private set; }

    public bool IsDue(ulong now) => IsHolding && now >= _nextWake;

    /// <summary>The next news is not to wait.</summary>
    public void Hurry() => _nextWake = 0;

    public bool Holds(WakeReasons news, ulong now)
    {
        bool onlyListens = (news & WakeReasons.AnyCompletion) == 0;
        bool hasPackets = (news & WakeReasons.Message) != 0;
        IsHolding = onlyListens && hasPackets && now < _nextWake;
        if (!onlyListens)
            Hurry();
        else if (hasPackets && !IsHolding)
            _nextWake = now + IntervalNanoseconds;
        return IsHolding;
    }
}
