namespace Kdbus.Transport;

/// <summary>
/// A condition that the peer of a lane can fulfil, so that peer must be able to wake the waiter. After asking for that, the
/// waiter must test the condition once more.
/// </summary>
internal interface IPeerCondition : IWakeCondition
{
    /// <summary>
    /// Asks the peers to wake a thread, and fills in the futex words to sleep on. Returns how many there are. Peers that get no
    /// word wake it through the event loop.
    /// </summary>
    int ArmForThread(Span<FutexWaiter> waiters);

    /// <summary>Asks the peers to wake the event loop.</summary>
    void ArmForTasks();
}
