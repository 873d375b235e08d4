using Kdbus.Core.Pools;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Clients;

/// <summary>
/// Delays the wake-ups of a client that only listens to a stream. Its messages are offered at once all the same. While a wake-up
/// is delayed, the loop must poll the client.
/// </summary>
internal interface IWakeThrottle
{
    /// <summary>Whether a wake-up is being delayed.</summary>
    bool IsDelaying { get; }

    bool IsDue(ulong now);

    void OnQueued(QueuedMessage message, ulong now);

    /// <summary>Lets the next wake-up through without delay.</summary>
    void SkipDelay();

    /// <summary>Decides whether the wake-up for these reasons is to be delayed.</summary>
    bool ShouldDelay(WakeReasons reasons, ulong now);
}
