using Kdbus.Polling;

namespace Kdbus.Transport;

/// <summary>Tasks of one kind that wait on a channel. The caller of these members holds no lock.</summary>
internal interface IWaitingTasks
{
    bool IsEmpty { get; }

    /// <summary>Ends the waits that are over. Returns whether there were any.</summary>
    bool Collect(ReadyTasks ready, ulong now);

    /// <summary>
    /// Asks the broker and the peers to wake the event loop for the waits, sets its alarm, and ends those that are over by then.
    /// </summary>
    void Arm();
}
