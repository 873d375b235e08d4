using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>A condition that the peer of a lane can fulfil, so that peer must be able to wake the waiting thread.</summary>
internal interface ILaneCondition : IWakeCondition
{
    /// <summary>Asks the peers for a wake-up and fills in the futex words to sleep on. Returns how many there are.</summary>
    int Arm(Span<FutexWaiter> waiters);
}
