using Kdbus.Transport;

namespace Kdbus.Lanes;

/// <summary>A condition that a lane's peer can fulfil, and so must be able to wake the thread that waits for it.</summary>
internal interface ILaneCondition : IWakeCondition
{
    /// <summary>Fills in the words to sleep on, and says how many there are.</summary>
    int Arm(Span<FutexWaiter> waiters);
}
