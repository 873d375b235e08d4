using Kdbus.Broker.Clients;
using Kdbus.Core.Pools;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.AfBus;

/// <summary>
/// Limits how often a socket that only listens to a stream of multicasts is woken, since waking every reader for every packet
/// costs far more than the packets do. The first packet of a stream is not delayed, and nor is a reader that answers.
/// </summary>
internal sealed class WakeThrottle : IWakeThrottle
{
    private const ulong IntervalNanoseconds = 500_000;

    private ulong _nextWake;

    public bool IsDelaying { get; private set; }

    public bool IsDue(ulong now) => IsDelaying && now >= _nextWake;

    public void OnQueued(QueuedMessage message, ulong now)
    {
        if (!new AfBusAddress(message.Destination.Value).IsMulticast)
            SkipDelay();
    }

    public void SkipDelay() => _nextWake = 0;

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
